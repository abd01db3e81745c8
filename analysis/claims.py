"""A verdict on each of the paper's claims, from a folder's runs and the rules in `claims.yaml`."""

import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from spgg.grid import split
from spgg.settings import PPO_FAMILY, Settings
from spgg.store.results import Results

from . import intervals, labels
from .comparisons import paired
from .crossings import FULL, from_which
from .summary import summarise

HOLDS, FAILS, TOO_FEW = "holds", "does not hold", "too few runs to tell"
# The runs that `spgg reproduce` adds for the claims, beyond the studies' own.
SEEDS, BASELINE_SEEDS, PAIRED_SEEDS = 100, 20, 1000
_CURVE = "2:6:0.1"
_ROUNDING = 1e-9


class Verdict(NamedTuple):
    topic: str
    claim: str
    paper: str
    ours: str
    interval: str
    runs: int
    verdict: str


class Estimate(NamedTuple):
    value: float = math.nan
    low: float = -math.inf
    high: float = math.inf
    runs: int = 0


@cache
def _data() -> dict[str, Any]:
    return yaml.safe_load(Path(__file__).with_name("claims.yaml").read_bytes())


def rules() -> list[str]:
    return [*(rule["text"] for rule in _data()["rules"].values()), _data()["otherwise"]]


def tally(verdicts: list[Verdict]) -> str:
    holds, fails, unsure = ([own.verdict for own in verdicts].count(verdict) for verdict in (HOLDS, FAILS, TOO_FEW))
    return f"Of the paper's {len(verdicts)} claims, {holds} hold, {fails} do not, and {unsure} have {TOO_FEW}."


def _claims() -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Topic, kind and claim."""
    data = _data()
    claims = [(topic, claim) for topic, own in data["claims"].items() for claim in own]
    for algorithm in PPO_FAMILY:
        for r, cell in zip(split("r", data["table"]["r"]), data["table"][algorithm], strict=True):
            where = {"algorithm": algorithm, "r": r}
            claims.append(
                (f"Table 1: {labels.value(algorithm)}", {"text": labels.point(where), "table": cell, "where": where})
            )
    for topic, claim in claims:
        (kind,) = data["rules"].keys() & claim.keys()
        yield topic, kind, claim | {"where": data["defaults"] | claim["where"]}


def grids() -> list[dict[str, Any]]:
    """Runs that give each claim a fair hearing. The statistics study covers Table 1."""
    found = []
    for _, kind, claim in _claims():
        where = claim["where"]
        if kind == "threshold":
            found.append(where | {"r": [round(claim[kind] + 0.1 * step, 1) for step in range(-2, 3)], "seeds": SEEDS})
        elif kind == "advantage":
            found.append(where | {"algorithm": [where["algorithm"], claim[kind]], "seeds": PAIRED_SEEDS})
        elif kind != "table":
            found.append(where | {"seeds": SEEDS if Settings(**where).algorithm in PPO_FAMILY else BASELINE_SEEDS})
    return [grid for index, grid in enumerate(found) if grid not in found[:index]]


def _at(results: Results, *points: dict[str, Any]) -> pd.DataFrame:
    return results.runs[results.runs["point"].isin([Settings(**where).id for where in points])]


def _level(results: Results, claim: dict[str, Any]) -> Estimate:
    values = _at(results, claim["where"])[claim.get("of", "final_cooperation")].to_numpy()
    return Estimate(values.mean(), *intervals.mean_interval(values), len(values)) if len(values) else Estimate()


def _threshold(results: Results, claim: dict[str, Any]) -> Estimate:
    """It lies above each r whose mean is certainly not full, and at or below one whose mean certainly is."""
    curve = summarise(_at(results, *(claim["where"] | {"r": r} for r in split("r", _CURVE)))).sort_values("r")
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


def _advantage(results: Results, claim: dict[str, Any]) -> Estimate:
    sides = (_at(results, claim["where"] | change) for change in ({}, {"algorithm": claim["advantage"]}))
    test = paired(*(side.set_index("seed")["final_cooperation"] for side in sides))
    return Estimate(test["difference"], test["ci_low"], test["ci_high"], test["runs"]) if test else Estimate()


def _accepted(kind: str, claim: dict[str, Any], rule: dict[str, Any]) -> tuple[str, float, float]:
    """What the paper says, and the range of our values that agrees with it."""
    paper = claim[kind]
    if kind == "advantage":
        return "above 0", rule["tolerance"], math.inf
    if kind == "table":
        if isinstance(paper, list):
            return labels.interval(*paper), paper[0], paper[1]
        return f"all {paper}", *intervals.bounded_interval(np.full(rule["paper_runs"], float(paper)))
    slack = rule["tolerance"] * (paper if kind == "time" else 1)
    ranges = {None: (paper - slack, paper + slack), "within": (0, paper + slack), "at least": (paper, 1)}
    return f"{claim.get('bound', '')} {paper:g}".strip(), *ranges[claim.get("bound")]


_ESTIMATES = {"table": _level, "level": _level, "threshold": _threshold, "time": _time, "advantage": _advantage}


def check(results: Results) -> list[Verdict]:
    verdicts = []
    for topic, kind, claim in _claims():
        rule, ours = _data()["rules"][kind], _ESTIMATES[kind](results, claim)
        paper, least, most = _accepted(kind, claim, rule)
        least, most = least - _ROUNDING, most + _ROUNDING
        apart = ours.high < least or ours.low > most
        agrees = {"table": not apart, "advantage": ours.low > 0}.get(kind, least <= ours.value <= most)
        verdict = TOO_FEW if ours.runs < rule["least_runs"] else HOLDS if agrees else FAILS if apart else TOO_FEW
        digits = {"time": 0, "threshold": 1}.get(kind, 3)
        shown = labels.number(ours.value, digits), labels.interval(ours.low, ours.high, digits)
        verdicts.append(Verdict(topic, claim["text"], paper, *shown, ours.runs, verdict))
    return verdicts
