"""Agencies' data, turned into stop events. Private: use the `unbunch` command."""
