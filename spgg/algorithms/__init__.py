"""The Fermi rule and per-agent Q-learning. They run on the CPU and need no RLlib."""
