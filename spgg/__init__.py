"""Learning agents in social dilemmas on lattices and networks. `docs/python.md` lists the public API."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use: RLlib and PyTorch take seconds, and `spgg --help` needs neither.
_HOMES = {
    "CustomReward": "envs.callbacks",
    "LMFPPO": "algorithms.lmfppo.algorithm",
    "LMFPPOConfig": "algorithms.lmfppo.algorithm",
    "Results": "store.results",
    "Settings": "model.settings",
    "SpatialPublicGoodsEnv": "envs.rllib_env",
    "SpggError": "errors",
    "UnbalancedPunishment": "envs.callbacks",
    "load": "store.results",
    "play": "algorithms.play",
    "parallel_env": "envs.pettingzoo_env",
}
__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spgg' has no attribute {name!r}")
    return getattr(import_module(f"spgg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
