"""The RLlib and PettingZoo environments, and the reward callbacks."""
