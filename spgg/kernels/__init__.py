"""Compiled CPU kernels. Each treats one run at a time, so no run depends on its place in a stack."""
