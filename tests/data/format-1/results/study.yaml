# Repeats this folder: spgg run --config study.yaml --out NEW_FOLDER
# Each sweep writes it anew.
algorithm: [lmfppo-ubp, fermi, q-learning]
r: [3.0, 5.0]
size: 6
steps: 12
reward: inputs/579eaef3fafd/bonus.py:bonus
hidden: 8
seeds: 2
first_seed: 0
