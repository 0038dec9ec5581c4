"""Incidents, from raised to cleared."""
