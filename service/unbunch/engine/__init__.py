"""The engine: a stop event goes in, messages come out. It does no I/O and never reads the wall clock."""


class Engine:
    """Turns stop events into alarms and actions."""
