"""Tools for past days. Private: use the `unbunch` command."""
