"""Sweeps and threshold searches: planning, Ray Tune, TensorBoard and progress."""

PRECISION = 0.02  # of a threshold, by default. It stands here so that --help need import nothing else
