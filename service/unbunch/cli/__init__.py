"""The `unbunch` command. Its modules are private."""
