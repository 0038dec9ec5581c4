"""Simulated buses and riders, and the closed-loop trial of advice that runs on them."""
