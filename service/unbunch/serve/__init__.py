"""The service on Kafka: its loop, snapshots, metrics and health."""
