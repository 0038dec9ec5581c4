"""Judges methods against what the buses really did.

One route at a time is held in full; what is kept of it is sums by day, which add up over routes and can be
resampled.
"""
