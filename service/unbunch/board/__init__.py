"""The dispatcher's page. Private: use the `unbunch` command."""
