"""A verdict on each of the paper's claims, from a folder's runs and the rules in `claims.yaml`."""

import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from spgg.model.catalogue import LEARNERS
from spgg.model.settings import Settings
from spgg.model.values import split
from spgg.store.results import Results

from . import intervals, labels
from .comparisons import paired
from .crossings import FULL, from_which
from .summary import summarise

HOLDS, FAILS, TOO_FEW = "holds", "does not hold", "too few runs to tell"
# Most of Table 1 is far from any threshold, where a plain step function would match. It is counted apart.
INFORMATIVE, TRIVIAL, OTHER = "informative cell", "cell at 0 or 1", "other claim"
# The runs that `spgg reproduce` adds for the claims, beyond the studies' own.
SEEDS, BASELINE_SEEDS, PAIRED_SEEDS = 100, 20, 1000
_CURVE = "2:6:0.1"
_ROUNDING = 1e-9
_PAIRED = ("advantage", "spread")


class Verdict(NamedTuple):
    topic: str
    claim: str
    paper: str
    ours: str
    interval: str
    runs: int
    verdict: str
    group: str


class Estimate(NamedTuple):
    value: float = math.nan
    low: float = -math.inf
    high: float = math.inf
    runs: int = 0


@cache
def _data() -> dict[str, Any]:
    return yaml.safe_load(Path(__file__).with_name("claims.yaml").read_bytes())


CAVEATS = (
    "All are judged with an agent's own group counted twice (w = 2), which was chosen because it matches the paper's "
    "numbers. Its equations have w = 1. A run is at full cooperation from 0.99, and a time may be 25% off, so that "
    '"within 30 steps" holds up to 37.'
)


def rules() -> list[str]:
    return [*(rule["text"] for rule in _data()["rules"].values()), _data()["otherwise"]]


def tally(verdicts: list[Verdict]) -> str:
    informative, trivial, other = ([v.verdict for v in verdicts if v.group == g] for g in (INFORMATIVE, TRIVIAL, OTHER))
    return (
        f"Table 1: {informative.count(HOLDS)} of its {len(informative)} informative cells hold, and "
        f"{trivial.count(HOLDS)} of the {len(trivial)} at 0 or 1. Of the paper's {len(other)} other claims, "
        f"{other.count(HOLDS)} hold, {other.count(FAILS)} do not, and {other.count(TOO_FEW)} have {TOO_FEW}."
    )


def _claims() -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Topic, kind and claim."""
    data = _data()
    claims = [(topic, claim) for topic, own in data["claims"].items() for claim in own]
    for algorithm in LEARNERS:
        for r, cell in zip(split("r", data["table"]["r"]), data["table"][algorithm], strict=True):
            where = {"algorithm": algorithm, "r": r}
            topic = "Table 1: " + ("informative cells" if isinstance(cell, list) else "cells at 0 or 1")
            claims.append((topic, {"text": labels.point(where), "table": cell, "where": where}))
    for topic, claim in claims:
        (kind,) = data["rules"].keys() & claim.keys()
        yield topic, kind, claim | {"where": data["defaults"] | claim["where"]}


def grids() -> list[dict[str, Any]]:
    """Runs that give each claim a fair hearing. The studies cover Table 1 and the whole curves."""
    found = []
    for _, kind, claim in _claims():
        where = claim["where"]
        seeds = claim.get("seeds", SEEDS if Settings(**where).algorithm in LEARNERS else BASELINE_SEEDS)
        if kind == "threshold":
            found.append(where | {"r": [round(claim[kind] + 0.1 * step, 1) for step in range(-2, 3)], "seeds": seeds})
        elif kind in _PAIRED:
            found.append(where | {"algorithm": [where["algorithm"], claim[kind]], "seeds": PAIRED_SEEDS})
        elif kind in ("level", "time"):
            found.append(where | {"seeds": seeds})
    return [grid for index, grid in enumerate(found) if grid not in found[:index]]


def _at(results: Results, *points: dict[str, Any]) -> pd.DataFrame:
    return results.table[results.table["point"].isin([Settings(**where).id for where in points])]


def _level(results: Results, claim: dict[str, Any]) -> Estimate:
    runs, of = _at(results, claim["where"]), claim.get("of", "final_cooperation")
    if of in runs:
        values = runs[of].to_numpy()
    else:
        sign = {"rising": 1, "falling": -1}[of]
        curves = (sign * own["cooperation"] for _, own in results.each_series(runs, ["cooperation"]))
        values = np.array([(np.maximum.accumulate(own) - own).max() <= intervals.EDGE for own in curves], float)
    return Estimate(values.mean(), *intervals.bounded_interval(values), len(values)) if len(values) else Estimate()


def _curve(results: Results, claim: dict[str, Any]) -> pd.DataFrame:
    return summarise(_at(results, *(claim["where"] | {"r": r} for r in split("r", _CURVE)))).sort_values("r")


def _jump(results: Results, claim: dict[str, Any]) -> Estimate:
    curve = _curve(results, claim)
    if len(curve) < len(split("r", _CURVE)):
        return Estimate()
    mean, low, high = (curve[name].to_numpy() for name in ("mean", "ci_low", "ci_high"))
    if mean[-1] <= mean[0]:
        return Estimate(math.inf, math.inf, math.inf, curve["runs"].min())
    least = np.maximum(low[1:] - high[:-1], low[:-1] - high[1:]).clip(min=0)
    most = np.maximum(high[1:] - low[:-1], high[:-1] - low[1:])
    return Estimate(np.abs(np.diff(mean)).max(), least.max(), most.max(), curve["runs"].min())


def _threshold(results: Results, claim: dict[str, Any]) -> Estimate:
    """It lies above each r whose mean is certainly not full, and at or below one whose mean certainly is."""
    curve = _curve(results, claim)
    if curve.empty:
        return Estimate()
    r = curve["r"].to_numpy()
    value, low = (from_which(r, curve[name].to_numpy() >= FULL) for name in ("mean", "ci_high"))
    certain = r[(curve["ci_low"].to_numpy() >= FULL) & (r >= value)]
    low = r[-1] + 0.1 if math.isnan(low) else low if low > r[0] else -math.inf
    near = curve["runs"].to_numpy()[np.abs(r - claim["threshold"]) < 0.15]
    return Estimate(value, low, certain.min(initial=math.inf), int(near.min()) if len(near) == 3 else 0)


def _time(results: Results, claim: dict[str, Any]) -> Estimate:
    runs = _at(results, claim["where"])
    if claim["of"] in runs:
        times = runs[claim["of"]].tolist()
    else:
        goal = 1 if claim["of"] == "full" else 0
        there = (
            np.abs(own["cooperation"][1:] - goal) <= intervals.EDGE
            for _, own in results.each_series(runs, ["cooperation"])
        )
        times = [steps.argmax() + 1 for steps in there if steps[-1]]
    if not times:  # no run ever got there
        return Estimate(math.inf, math.inf, math.inf, len(runs))
    return Estimate(float(np.median(times)), *intervals.median_interval(np.array(times)), len(times))


def _sides(results: Results, where: dict[str, Any], other: str) -> list[pd.Series]:
    return [_at(results, own).set_index("seed")["final_cooperation"] for own in (where, where | {"algorithm": other})]


def _advantage(results: Results, claim: dict[str, Any]) -> Estimate:
    test = paired(*_sides(results, claim["where"], claim["advantage"]))
    return Estimate(test["difference"], test["ci_low"], test["ci_high"], test["runs"]) if test else Estimate()


def _spread(results: Results, claim: dict[str, Any]) -> Estimate:
    pairs = pd.concat(_sides(results, claim["where"], claim["spread"]), axis=1, join="inner").to_numpy()
    if not len(pairs):
        return Estimate()
    first, second = pairs[np.random.default_rng(0).integers(len(pairs), size=(1999, len(pairs)))].std(axis=1).T
    low, high = np.quantile(first - second, [(1 - intervals.LEVEL) / 2, (1 + intervals.LEVEL) / 2])
    return Estimate(pairs[:, 0].std() - pairs[:, 1].std(), low, high, len(pairs))


def _accepted(kind: str, claim: dict[str, Any], rule: dict[str, Any]) -> tuple[str, float, float]:
    """What the paper says, and the range of our values that agrees with it."""
    paper = claim[kind]
    if kind in _PAIRED:
        return "above 0", rule["tolerance"], math.inf
    if kind == "table":
        if isinstance(paper, list):
            return labels.interval(*paper), paper[0], paper[1]
        return f"all {paper}", *intervals.bounded_interval(np.full(rule["paper_runs"], float(paper)))
    slack = rule.get("tolerance", 0) * (paper if kind == "time" else 1)
    ranges = {None: (paper - slack, paper + slack), "within": (0, paper + slack), "at least": (paper, 1)}
    ranges["at most"] = 0, paper
    return f"{claim.get('bound', '')} {paper:g}".strip(), *ranges[claim.get("bound")]


_ESTIMATES = {"table": _level, "level": _level, "threshold": _threshold, "time": _time, "advantage": _advantage}
_ESTIMATES |= {"spread": _spread, "jump": _jump}


def check(results: Results) -> list[Verdict]:
    verdicts = []
    for topic, kind, claim in _claims():
        rule, ours = _data()["rules"][kind], _ESTIMATES[kind](results, claim)
        paper, least, most = _accepted(kind, claim, rule)
        least, most = least - _ROUNDING, most + _ROUNDING
        apart = ours.high < least or ours.low > most
        agrees = not apart if kind == "table" else ours.low > 0 if kind in _PAIRED else least <= ours.value <= most
        verdict = TOO_FEW if ours.runs < rule["least_runs"] else HOLDS if agrees else FAILS if apart else TOO_FEW
        digits = {"time": 0, "threshold": 1}.get(kind, 3)
        shown = labels.number(ours.value, digits), labels.interval(ours.low, ours.high, digits)
        group = OTHER if kind != "table" else INFORMATIVE if isinstance(claim[kind], list) else TRIVIAL
        verdicts.append(Verdict(topic, claim["text"], paper, *shown, ours.runs, verdict, group))
    return verdicts
