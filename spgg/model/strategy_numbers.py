"""Strategies as a user's code gets them. They refuse a comparison with a name, which would silently be false."""

from typing import Any

import numpy as np


def _refuse_a_name(other: object) -> None:
    if isinstance(other, str):
        raise ValueError(f"a strategy is a number from 0, and never equals {other!r}. Compare it with that number")


class StrategyNumber(int):
    """One agent's strategy."""

    __hash__ = int.__hash__

    def __eq__(self, other: object) -> Any:
        _refuse_a_name(other)
        return int(self) == other

    def __ne__(self, other: object) -> Any:
        _refuse_a_name(other)
        return int(self) != other


class StrategyNumbers(np.ndarray):
    """The strategies of many agents. Make it with `strategies.view(StrategyNumbers)`."""

    def __eq__(self, other: object) -> Any:
        _refuse_a_name(other)
        return np.asarray(self) == other

    def __ne__(self, other: object) -> Any:
        _refuse_a_name(other)
        return np.asarray(self) != other

    def __array_wrap__(self, array: np.ndarray, context: Any = None, return_scalar: bool = False) -> Any:
        """Make the results of arithmetic plain arrays and numbers."""
        return array[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))
