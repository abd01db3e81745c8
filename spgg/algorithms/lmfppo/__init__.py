"""LMFPPO: PPO with one policy shared by all agents of a run, and many runs in one stack."""
