"""Stage 1: clean an event, place it on a run and a stop, and find the bus ahead."""
