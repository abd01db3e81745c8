def bonus(strategy, neighbours, b=0.25):
    return b * strategy * neighbours
