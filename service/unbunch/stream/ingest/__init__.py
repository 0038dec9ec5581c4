"""A live GTFS-Realtime feed onto the input topic."""
