"""The square lattice in small integers, for its kernels. Other graphs have too many kinds of surroundings.

Two small integers describe an agent:

- its *state*, 5·strategy + cooperating neighbours (0–9), is what it observes;
- its *code*, 13·state + ring (0–129), fixes its payoff. The *ring* (0–12) counts the cooperators two steps away,
  once for each group that they share with it.

A code is a weighted sum of the nearby strategies, with these weights:

             1
         2  13   2
     1  13  65  13   1
         2  13   2
             1

Being a plain sum, it also holds on the smallest lattices, where several of these places wrap round to one agent.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from spgg.model.games import Game
from spgg.model.graphs import SQUARE, States

OFFSETS = SQUARE.offsets  # (down, right) to each neighbour
DEGREE = len(OFFSETS)
GROUP = DEGREE + 1  # the members of a group. It is also the lowest state of a cooperator
STATES = 2 * GROUP

_GROUP_OFFSETS = ((0, 0), *OFFSETS)
# For each offset, the number of groups that an agent shares with the agent there.
_SHARED_GROUPS = Counter(
    (host_down + member_down, host_right + member_right)
    for host_down, host_right in _GROUP_OFFSETS
    for member_down, member_right in _GROUP_OFFSETS
)
_RING_WEIGHTS = {offset: groups for offset, groups in _SHARED_GROUPS.items() if offset not in _GROUP_OFFSETS}
RINGS = sum(_RING_WEIGHTS.values()) + 1  # the values that a ring can have
CODES = STATES * RINGS
FIRST_COOPERATOR_CODE = GROUP * RINGS

# The weights that are drawn above, with one row for each place.
DOWN, RIGHT, WEIGHT = range(3)  # its columns
STENCIL = np.array(
    [(0, 0, FIRST_COOPERATOR_CODE)]
    + [(down, right, RINGS) for down, right in OFFSETS]
    + [(down, right, weight) for (down, right), weight in _RING_WEIGHTS.items()]
)
REACH = int(np.abs(STENCIL[:, [DOWN, RIGHT]]).max())  # how many rows or columns away the stencil reads

# Tables by state, and by code.
STATE_STRATEGY, STATE_NEIGHBOURS = np.divmod(np.arange(STATES), GROUP)
CODE_STATE, _CODE_RING = np.divmod(np.arange(CODES), RINGS)
# The cooperators summed over all of an agent's groups. It is in all five, and shares two with each neighbour.
CODE_COOPERATORS = (
    GROUP * STATE_STRATEGY[CODE_STATE] + _SHARED_GROUPS[OFFSETS[0]] * STATE_NEIGHBOURS[CODE_STATE] + _CODE_RING
)


def codes(strategies: Any, roll: Callable[..., Any] = np.roll) -> Any:
    """Return each agent's code, for uint8 lattices in the last two axes. For tensors, pass `torch.roll`."""
    return sum(weight * roll(strategies, (down, right), (-2, -1)) for down, right, weight in STENCIL.tolist())


def payoff_table(game: Game) -> np.ndarray:
    """Return the payoff of an agent with each code."""
    states = States.of([DEGREE]).at(CODE_STATE)
    own_group_weight = getattr(game, "own_group_weight", 1)  # a pairwise game has none, and ignores the receipts
    own_group_cooperators = states.strategy + states.neighbours
    # The receipts are the cooperators summed over an agent's groups, with its own group weighted. The game turns them
    # into a payoff. CODE_COOPERATORS already counts the own group once.
    receipts = CODE_COOPERATORS + (own_group_weight - 1) * own_group_cooperators
    return game.payoff(states, receipts, DEGREE).astype(float)
