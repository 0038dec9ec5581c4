"""A static GTFS, which both `ingest` and the readers of history use."""
