def share(strategy, degree=2):
    return strategy / degree


def stay(world):
    while True:
        world.record(content=(world.reward > 3).mean())
        yield world.strategy == (world.reward > 3)
