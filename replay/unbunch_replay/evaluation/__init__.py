"""Judges methods against what the buses really did.

A day or so of one route is held in full, and the rest waits on disk. What is kept is sums by day, which add
up over routes and can be resampled.
"""
