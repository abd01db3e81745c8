"""Drawing the edges of random networks, as arrays of the shape [edges, 2].

Each function takes its numbers from Python's `random.Random` in the order that NetworkX 3.6 does, so that a seed gives
the network that NetworkX gives. The tests compare the two. NetworkX itself makes a dictionary for every node and edge,
which takes longer than a learner's thousand steps on them.
"""

import itertools
import math
import random
from collections import Counter

import numpy as np


def _as_edges(ends: list[int]) -> np.ndarray:
    return np.array(ends, np.int32).reshape(-1, 2)


def _shuffle(items: list[int], chance: random.Random) -> None:
    """Do as `chance.shuffle(items)` does, in half the time."""
    random_bits = chance.getrandbits
    for last in range(len(items) - 1, 0, -1):
        bit_count = (last + 1).bit_length()
        chosen = random_bits(bit_count)
        while chosen > last:
            chosen = random_bits(bit_count)
        items[last], items[chosen] = items[chosen], items[last]


def regular(agents: int, degree: int, chance: random.Random) -> np.ndarray:
    """Draw a network in which every agent has this degree (Steger and Wormald, 1999).

    Each agent has `degree` loose ends, which are paired at random. A pair that would make a loop or repeat an edge is
    taken apart, and its ends go into the next round. If those can make no new edge, all begins again.
    """
    while True:
        keys = np.empty(0, np.int64)  # lower·agents + higher, for each edge so far
        loose_ends = list(range(agents)) * degree
        while True:
            _shuffle(loose_ends, chance)
            first, second = _as_edges(loose_ends).T.astype(np.int64)
            lower = np.minimum(first, second)
            higher = np.maximum(first, second)
            new_keys = lower * agents + higher
            is_refused = (lower == higher) | _is_repeat(keys, new_keys)
            keys = np.concatenate([keys, new_keys[~is_refused]])

            refused_ends = np.stack([lower[is_refused], higher[is_refused]], axis=1)
            ends_by_agent = Counter(refused_ends.ravel().tolist())
            if not ends_by_agent:
                return np.stack(np.divmod(keys, agents), axis=1).astype(np.int32)
            if not _can_link_any(list(ends_by_agent), keys, agents):
                break
            loose_ends = list(ends_by_agent.elements())


def _is_repeat(keys: np.ndarray, new_keys: np.ndarray) -> np.ndarray:
    """Return, for each of the new keys, whether it is among `keys` or earlier among the new ones."""
    sorted_keys = np.sort(np.concatenate([keys, new_keys]))
    repeated = sorted_keys[1:][sorted_keys[1:] == sorted_keys[:-1]]
    seen = set(keys[np.isin(keys, repeated)].tolist())
    is_repeat = np.zeros(len(new_keys), bool)
    for place in np.flatnonzero(np.isin(new_keys, repeated)):
        is_repeat[place] = new_keys[place] in seen
        seen.add(new_keys[place])
    return is_repeat


def _can_link_any(loose_agents: list[int], keys: np.ndarray, agents: int) -> bool:
    """Return whether two of these agents are found that have no edge yet.

    The search is NetworkX's. It goes on from the lower agent of each pair that it tries, and so it can overlook a
    pair. A complete search would begin again less often, and give some seeds another network.
    """
    for agent in loose_agents:
        for other in loose_agents:
            if other == agent:
                break
            agent, higher = sorted((agent, other))
            if agent * agents + higher not in keys:
                return True
    return False


def small_world(agents: int, degree: int, rewiring: float, chance: random.Random) -> np.ndarray:
    """Draw a ring in which each edge has moved its far end with the probability `rewiring` (Watts and Strogatz, 1998).

    An edge that leads from an agent to one that is up to degree / 2 places further on belongs to the former.
    """
    reach = degree // 2
    # far_ends[agent·reach + distance − 1] is the other end of the agent's edge that began with that length.
    own_agents = np.arange(agents).repeat(reach)
    far_ends = ((own_agents + np.tile(np.arange(1, reach + 1), agents)) % agents).tolist()
    degrees = [degree] * agents

    def is_taken(agent: int, other: int) -> bool:
        own_ends = far_ends[agent * reach : (agent + 1) * reach]
        others_ends = far_ends[other * reach : (other + 1) * reach]
        return other == agent or other in own_ends or agent in others_ends

    uniform = chance.random
    for edge_number in range(reach):
        for agent in range(agents):
            if uniform() >= rewiring:
                continue
            other = chance.randrange(agents)
            if degrees[agent] == agents - 1:  # it is linked to all, so the edge stays
                chance.randrange(agents)  # NetworkX tries a second agent before it notices
                continue
            while is_taken(agent, other):
                other = chance.randrange(agents)
            edge = agent * reach + edge_number
            degrees[far_ends[edge]] -= 1
            degrees[other] += 1
            far_ends[edge] = other
    return np.stack([own_agents, far_ends], axis=1).astype(np.int32)


def scale_free(agents: int, new_edges: int, chance: random.Random) -> np.ndarray:
    """Grow a network in which each newcomer links to `new_edges` agents, chosen in proportion to their degrees.

    It begins as a star around agent 0 (Barabási and Albert, 1999).
    """
    # An agent is listed once for each of its edges. Each newcomer adds its partners, and then itself as often.
    ends = [0] * new_edges + list(range(1, new_edges + 1))
    random_bits = chance.getrandbits
    for newcomer in range(new_edges + 1, agents):
        end_count = len(ends)
        bit_count = end_count.bit_length()
        partners: set[int] = set()
        while len(partners) < new_edges:
            chosen = random_bits(bit_count)  # `chance.choice(ends)`, without its two calls
            if chosen < end_count:
                partners.add(ends[chosen])
        ends += partners
        ends += [newcomer] * new_edges
    by_newcomer = np.array(ends, np.int32).reshape(-1, 2, new_edges)
    return by_newcomer.transpose(0, 2, 1).reshape(-1, 2)


def erdos_renyi(agents: int, probability: float, chance: random.Random) -> np.ndarray:
    """Draw a network in which each pair is linked with this probability (Batagelj and Brandes, 2005).

    The pairs are numbered (1, 0), (2, 0), (2, 1), (3, 0) and so on. The gaps between linked pairs are geometric.
    """
    if probability >= 1:
        return _as_edges(list(itertools.chain(*itertools.combinations(range(agents), 2))))
    log_unlinked = math.log(1.0 - probability)
    if log_unlinked == 0:  # a probability so small that it is lost in rounding
        return _as_edges([])

    pair_count = agents * (agents - 1) // 2
    uniform = chance.random
    linked_pairs = []
    pair = -1
    while True:
        pair += 1 + int(math.log(1.0 - uniform()) / log_unlinked)
        if pair >= pair_count:
            break
        linked_pairs.append(pair)

    numbers = np.arange(agents, dtype=np.int64)
    first_pairs = numbers * (numbers - 1) // 2  # of each agent as the higher one
    higher = np.searchsorted(first_pairs, linked_pairs, side="right") - 1
    lower = linked_pairs - first_pairs[higher]
    return np.stack([higher, lower], axis=1).astype(np.int32)
