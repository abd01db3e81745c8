"""The starts that are given in words: a pattern, one strategy for all, or a share for each strategy."""

import math
import re
from collections.abc import Mapping, Sequence

from spgg.errors import SpggError, suggest
from spgg.model.names import spelling

PATTERNS = ("half", "checkerboard")  # of the first two strategies. They need a lattice
RANDOM = "random"
ALL = "all-"
FILE = "file:"  # begins the label of a start from a file or an array
_SHARE = re.compile(r"\s*([^\s=+]+)\s*=\s*(\d*\.?\d+(?:e-?\d+)?)\s*", re.IGNORECASE)


def is_shares(start: str) -> bool:
    """Whether it has the form `defect=0.2+cooperate=0.8`."""
    return all(_SHARE.fullmatch(part) for part in start.split("+"))


def from_mapping(shares: Mapping[str, float]) -> str:
    return "+".join(f"{strategy}={share}" for strategy, share in shares.items())


def total_share(start: str) -> float:
    return sum(float(share) for _, share in _SHARE.findall(start))


def _strategy_named(word: str, start: str, strategies: Sequence[str]) -> str:
    by_spelling = {spelling(strategy): strategy for strategy in strategies}
    if word not in strategies and spelling(word) not in by_spelling:
        raise SpggError(f"Unknown start {start!r}: the game has no strategy {word!r}. {suggest(word, strategies)}")
    return word if word in strategies else by_spelling[spelling(word)]


def shares(start: str, strategies: Sequence[str]) -> list[float]:
    """The share of each strategy, in the game's order. One that is not named has none."""
    given: dict[str, float] = {}
    for word, share in _SHARE.findall(start):
        strategy = _strategy_named(word, start, strategies)
        if strategy in given:
            raise SpggError(f"The start {start} names {strategy} twice. Join the shares of one start with +.")
        given[strategy] = float(share)
    total = total_share(start)
    if not math.isclose(total, 1, abs_tol=1e-6):
        raise SpggError(
            f"The shares of the start {start} add up to {total:g}. Make them add up to 1, and join them with +, "
            f"as in {strategies[0]}=0.25+{strategies[1]}=0.75."
        )
    return [given.get(strategy, 0.0) for strategy in strategies]


def stored_form(start: str, strategies: Sequence[str]) -> str:
    """The one spelling of a start for a game with these strategies, so that case and order change no id."""
    if start.startswith(FILE):
        return start
    if is_shares(start):
        by_strategy = zip(strategies, shares(start, strategies), strict=True)
        return from_mapping({strategy: share for strategy, share in by_strategy if share > 0})
    word = spelling(start)
    if word in (*PATTERNS, RANDOM):
        return word
    if word.startswith(ALL):
        return ALL + _strategy_named(start.strip()[len(ALL) :], start, strategies)
    known = [*PATTERNS, RANDOM, *(ALL + strategy for strategy in strategies)]
    raise SpggError(f"Unknown start {start!r}. {suggest(word, known)}")


def needs_a_lattice(start: str) -> bool:
    return start in PATTERNS or start.startswith(FILE)
