"""Messages to a webhook, from the alert topic or from a store."""
