"""Judges methods against what the buses really did.

The truth is worked out in hindsight from the events alone, never by the engine, so it is the same for every
method. One route at a time is held in full; what is kept of it is sums by day, which add up over routes and
can be resampled.
"""
