"""GTFS and vehicle positions to stop events, archived or live."""
