"""GTFS timetables, and GTFS-Realtime vehicle positions made into stop events."""
