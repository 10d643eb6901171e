"""Rough versions of the law of X given W and Z, by which calibration is judged."""
