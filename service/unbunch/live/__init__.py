"""Ingest, engine and board in one process, with a store in Kafka's place."""
