"""Where a learner's cooperation pays, if a share f of its k neighbours cooperates.

It gains what it changes in its own payoff, plus pkf − ck(1 − f). The population can stay cooperative where that is
positive for f = 1, and stay defecting where it is negative for f = 0. A new policy starts near f = ½.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spgg.model import games
from spgg.model.graphs import States
from spgg.model.rewards import punishment_terms
from spgg.model.settings import DEFAULTS, Settings, from_columns

_AS_IN_THE_PAPER = (
    "reward warm_start critic_target learning_rate lr_step lr_decay gamma value_weight max_grad_norm epochs "
    "rollout hidden"
).split()
# The gain is linear in each of these.
SETTINGS = ("r", "temptation", "sucker", "cost_ratio", "punishment", "punishment_cost")


class Prediction(NamedTuple):
    band_low: float
    threshold: float
    band_high: float


def gain(settings: Settings, degree: int, share: float) -> float:
    both = States(np.array([0, 1]), np.full(2, share * degree), np.full(2, degree))
    returns = both.strategy * (degree + settings.own_group_weight)  # of its own stakes
    rewards = settings.make_game().payoff(both, returns, degree) + sum(punishment_terms(settings, both).values())
    return float(rewards[1] - rewards[0])


def _degree(settings: Settings) -> int | None:
    """Of a regular graph."""
    topology = settings.topology
    return len(topology.offsets) or (
        int(settings.degree) if topology.generator and topology.generator.is_regular else None
    )


def predict(values: Mapping[str, Any], along: str | None = None) -> Prediction | None:
    """Along the game's main setting, or another.

    None unless a new shared policy learns as the paper's does (with the textbook target it is off by 0.9), on a
    regular graph, in a game where an agent gains more, not less, the more of its neighbours cooperate.
    """
    settings = from_columns({name: value for name, value in values.items() if value == value})
    along, degree = along or games.GAMES[settings.game].main, _degree(settings)
    if (
        not settings.algorithm_info.follows_mean_field_theory
        or settings.entropy > DEFAULTS["entropy"]
        or not degree
        or along not in SETTINGS
    ):
        return None
    if any(getattr(settings, name) != DEFAULTS[name] for name in _AS_IN_THE_PAPER):
        return None
    at = [settings.model_copy(update={along: x}) for x in (0.0, 1.0)]
    first, second = (np.array([gain(own, degree, share) for share in (0, 0.5, 1)]) for own in at)
    if abs(first[1] - second[1]) < 1e-9:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        roots = first / (first - second)
    there = first + roots[1] * (second - first)
    if there[2] < there[0] - 1e-9 or (roots[1] < 0 and along not in ("temptation", "sucker")):
        return None
    # There is no band where one of its edges does not depend on this setting.
    low, high = sorted(roots[[0, 2]]) if np.isfinite(roots).all() else (np.nan, np.nan)
    return Prediction(float(low), float(roots[1]), float(high))
