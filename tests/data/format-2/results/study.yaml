# Repeats this folder: spgg run --config study.yaml --out NEW_FOLDER
# Each sweep writes it anew.
algorithm: [lmfppo-ubp, 'inputs/43923d5d5cc9/mine.py:stay']
size: 4
steps: 100
reward: inputs/5d48539f582a/mine.py:share
hidden: 8
graph: [inputs/1a42dc1f8a02/network.npz, honeycomb, small-world]
agents: 12
degree: 4.0
seeds: 1
first_seed: 0
keep_every: 20
