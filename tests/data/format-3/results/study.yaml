# Repeats this folder: spgg run --config study.yaml --out NEW_FOLDER
# Each sweep writes it anew.
algorithm: [lmfppo, 'inputs/f1968f4ddaf7/mine.py:link_and_end']
spgg_size: 4
steps: 20
hidden: 8
game: inputs/b9a8cd91ca8e/mine.py:cycle
size: 2.0
seeds: 1
first_seed: 0
