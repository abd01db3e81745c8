"""A seed must keep the network that NetworkX drew for it in earlier releases."""

import random

import networkx as nx
import numpy as np
import pytest

from spgg.model import generators, graphs

REFERENCES = {
    "random-regular": lambda agents, degree, rewiring, seed: nx.random_regular_graph(degree, agents, seed),
    "small-world": lambda agents, degree, rewiring, seed: nx.watts_strogatz_graph(agents, degree, rewiring, seed),
    "scale-free": lambda agents, degree, rewiring, seed: nx.barabasi_albert_graph(agents, degree // 2, seed),
    "erdos-renyi": lambda agents, degree, rewiring, seed: nx.fast_gnp_random_graph(agents, degree / (agents - 1), seed),
}


def cases():
    """Mostly tiny and dense networks, in which draws are refused, agents link to all, and pairing begins again."""
    chance = random.Random(0)
    for _ in range(1500):
        agents = chance.choice([3, 4, 5, 6, 7, 8, 10, 12, 16, 24])
        yield agents, chance.randrange(1, agents), chance.choice([0, 0.1, 0.6, 1]), chance.getrandbits(63)
    for agents, degree in [(3000, 4), (1024, 6), (500, 30), (100, 50)]:
        yield agents, degree, 0.2, chance.getrandbits(63)


@pytest.mark.parametrize("name", REFERENCES)
def test_a_seed_gives_the_network_that_networkx_gives(name):
    generator = graphs.GRAPHS[name].generator
    possible = [case for case in cases() if generator.can_build(*case[:2])]
    assert len(possible) > 300
    for agents, degree, rewiring, seed in possible:
        pairs = generator.build(agents, degree, rewiring, random.Random(seed))
        expected = np.array(REFERENCES[name](agents, degree, rewiring, seed).edges(), int).reshape(-1, 2)
        assert sorted(graphs.edge_keys(pairs)) == sorted(graphs.edge_keys(expected)), (agents, degree, rewiring, seed)


def test_a_degree_that_is_lost_in_rounding_gives_a_clear_error():
    with pytest.raises(generators.SpggError, match="has no edge"):
        generators.ERDOS_RENYI.draw(1000, 1e-20, 0, seed=0)
