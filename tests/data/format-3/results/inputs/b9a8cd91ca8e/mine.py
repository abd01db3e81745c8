import spgg


@spgg.pair_game(strategies=("rock", "paper", "scissors"))
def cycle(own, other, size=1.0):
    return size * [0, 1, -1][(own - other) % 3]


def link_and_end(world):
    world.rewire(add=[[0, 10]])
    for _ in range(12):
        yield (world.strategy + 1) % 3
    world.end_run()
