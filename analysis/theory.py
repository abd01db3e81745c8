"""Where cooperation pays, if a share f of an agent's neighbours cooperates.

Cooperating gains (4 + w)(r/5 − 1) + 4pf − 4c(1 − f). The lattice can stay cooperative above the r at which
this is zero for f = 1, and stay defecting below the one for f = 0. A new policy starts near f = ½.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from spgg.model.catalogue import LEARNERS
from spgg.model.codes import DEGREE, GROUP
from spgg.model.settings import DEFAULTS

_AS_IN_THE_PAPER = (
    "reward warm_start critic_target learning_rate lr_step lr_decay gamma value_weight max_grad_norm epochs "
    "rollout hidden"
).split()


class Prediction(NamedTuple):
    band_low: float
    threshold: float
    band_high: float


def break_even(share: float, punishment: float, cost: float, own_group_weight: float) -> float:
    return GROUP * (1 - DEGREE * (punishment * share - cost * (1 - share)) / (DEGREE + own_group_weight))


def predict(settings: Mapping[str, Any]) -> Prediction | None:
    """None unless a new shared policy learns as the paper's does. With the textbook target it is off by 0.9."""
    if settings["algorithm"] not in LEARNERS or settings["entropy"] > DEFAULTS["entropy"]:
        return None
    if any(settings[name] != DEFAULTS[name] for name in _AS_IN_THE_PAPER):
        return None
    values = settings["punishment"], settings["punishment_cost"], settings["own_group_weight"]
    return Prediction(*(break_even(share, *values) for share in (1, 0.5, 0)))
