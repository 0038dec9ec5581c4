"""Stage 3: incidents, from raised to cleared."""
