"""Cleans an event, places it on a run and a stop, and finds the bus ahead."""
