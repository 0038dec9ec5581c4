"""The service on Kafka. Private: use the `unbunch` command."""
