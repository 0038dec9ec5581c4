"""Fits the weights that the adaptive method ships with: `python -m unbunch_replay.pretrain --help`."""
