"""The square lattice in small integers, for its kernels. Other graphs have too many kinds of surroundings.

Two small integers describe an agent:

- its *state*, 5·strategy + cooperating neighbours (0–9), is what it observes;
- its *code*, 13·state + ring (0–129), fixes its payoff. The ring counts the cooperators beyond its
  neighbours, once for each group that they share with it.

Both are weighted sums of nearby strategies, so they hold on the smallest tori, where offsets coincide.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from spgg.model.games import Game
from spgg.model.graphs import SQUARE, States

OFFSETS = SQUARE.offsets
DEGREE = len(OFFSETS)
GROUP = DEGREE + 1
STATES = 2 * GROUP

_MEMBERS = ((0, 0), *OFFSETS)
_SHARED_GROUPS = Counter((a + c, b + d) for a, b in _MEMBERS for c, d in _MEMBERS)
_RING = {offset: groups for offset, groups in _SHARED_GROUPS.items() if offset not in _MEMBERS}
RINGS = sum(_RING.values()) + 1
CODES = STATES * RINGS

# Rows of (down, right, what a cooperator there adds to the code).
STENCIL = np.array(
    [(0, 0, GROUP * RINGS), *((*offset, RINGS) for offset in OFFSETS), *((*o, n) for o, n in _RING.items())]
)
REACH = int(np.abs(STENCIL[:, :2]).max())

STATE_STRATEGY, STATE_NEIGHBOURS = np.divmod(np.arange(STATES), GROUP)
CODE_STATE, _CODE_RING = np.divmod(np.arange(CODES), RINGS)
# Cooperators summed over all of an agent's groups.
CODE_COOPERATORS = (
    GROUP * STATE_STRATEGY[CODE_STATE] + _SHARED_GROUPS[OFFSETS[0]] * STATE_NEIGHBOURS[CODE_STATE] + _CODE_RING
)


def codes(strategies: Any, roll: Callable[..., Any] = np.roll) -> Any:
    """Each agent's code, for uint8 lattices in the last two axes. Tensors pass `torch.roll`."""
    return sum(weight * roll(strategies, (down, right), (-2, -1)) for down, right, weight in STENCIL.tolist())


def payoff_table(game: Game) -> np.ndarray:
    """The payoff of each code."""
    states = States.of([DEGREE]).at(CODE_STATE)
    own_group = (getattr(game, "own_group_weight", 1) - 1) * (states.strategy + states.neighbours)
    return game.payoff(states, CODE_COOPERATORS + own_group, DEGREE).astype(float)
