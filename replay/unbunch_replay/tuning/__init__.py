"""Searches settings route by route, and checks them on later days."""
