"""Fits the day-ahead table of link times, as in Moreira-Matias et al. (2016), section 4.1."""
