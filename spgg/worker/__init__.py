"""What runs on Ray's side of a sweep.

`trial` is the Tune trial, and `training` is what it does with a stack. `private_ray` starts a Ray for one machine,
whose workers import `preload`. `machine` finds the cores and memory that may be used, and `slurm` answers the
questions of `cluster/slurm.sh`.
"""
