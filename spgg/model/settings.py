"""Every setting of a run, declared once. Flags, stored columns and the reference page come from here."""

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from spgg.errors import SpggError, suggest
from spgg.model import catalogue

STARTS = ("half", "random", "all-defect", "all-cooperate", "checkerboard")
NONE = "none"
MAX_PER_AGENT_SIZE = 100
MAX_SEED = 2**32 - 1


def _setting(default: Any, text: str, *, per_run: bool = False, **limits: Any) -> Any:
    """`per_run`: it may differ between the runs of one stack."""
    if isinstance(default, float):
        limits["allow_inf_nan"] = False
    return Field(default, description=text, json_schema_extra={"per_run": per_run}, **limits)


class Settings(BaseModel):
    """One grid point. A setting that the algorithm does not read is reset to its default."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    algorithm: str = _setting("lmfppo-ubp", "How agents choose")
    r: float = _setting(4.3, "Enhancement factor of the public good", per_run=True, ge=0, le=1000)
    punishment: float = _setting(
        0.0,
        "p: a defector's fine per cooperating neighbour; 0.5 for lmfppo-ubp unless given",
        per_run=True,
        ge=0,
        le=1000,
    )
    punishment_cost: float = _setting(
        0.0, "c: what a cooperator pays per defecting neighbour", per_run=True, ge=0, le=1000
    )
    size: int = _setting(200, "L: the side of the periodic lattice", ge=3, le=10_000)
    steps: int = _setting(1000, "Lattice steps; 10000 for fermi and q-learning unless given", ge=1, le=10_000_000)
    start: str = _setting("half", f"First lattice: {', '.join(STARTS)}, or a file", per_run=True)
    own_group_weight: float = _setting(
        1.0,
        "w: weight of an agent's own group; 1 is the paper's equations, 2 its printed numbers",
        per_run=True,
        ge=0,
        le=100,
    )
    reward: str = _setting(NONE, "Your own reward term, as FILE.py:FUNCTION; its parameters become flags")

    entropy: float = _setting(0.01, "ρ: weight of the entropy bonus", per_run=True, ge=0, le=1000)
    learning_rate: float = _setting(1e-3, "Adam's first step size", ge=0)
    lr_step: int = _setting(1000, "StepLR: optimiser steps between decays", ge=1, le=10**9)
    lr_decay: float = _setting(0.5, "StepLR: factor of each decay", gt=0, le=1)
    gamma: float = _setting(0.99, "γ: discount factor", ge=0, le=1)
    gae_lambda: float = _setting(0.95, "λ of generalised advantage estimation", ge=0, le=1)
    clip: float = _setting(0.2, "ε: clip range of the probability ratio", gt=0, le=1000)
    value_weight: float = _setting(0.5, "δ: weight of the value loss", ge=0, le=1000)
    max_grad_norm: float = _setting(0.5, "A run's gradient is clipped to this norm", gt=0)
    epochs: int = _setting(1, "K: optimiser steps per rollout", ge=1, le=1000)
    rollout: int = _setting(1, "Lattice steps between updates", ge=1, le=10_000)
    hidden: int = _setting(64, "Width of the two hidden layers", ge=1, le=1024)
    critic_target: Literal["standardised", "textbook"] = _setting(
        "standardised", "The advantage added to V(x) in the critic's target; textbook is the raw one"
    )
    sampler: Literal["pooled", "per-agent"] = _setting(
        "pooled", f"per-agent is RLlib's own runner, for sizes up to {MAX_PER_AGENT_SIZE}"
    )
    warm_start: str = _setting(NONE, "Begin from stored policies: DIR, DIR@r=5.5 or DIR@run=ID", per_run=True)

    noise: float = _setting(0.1, "K: noise of the Fermi rule", per_run=True, gt=0, le=1000)
    update_order: Literal["synchronous", "sequential"] = _setting(
        "synchronous", "Fermi updates all at once, or one random agent at a time"
    )
    q_alpha: float = _setting(0.8, "α: Q-learning's step size", per_run=True, ge=0, le=1)
    q_gamma: float = _setting(0.8, "γ: Q-learning's discount", per_run=True, ge=0, le=1)
    q_epsilon: float = _setting(0.3, "ε: chance of a random action in Q-learning", per_run=True, ge=0, le=1)

    parameters: tuple[tuple[str, float], ...] = Field((), description="Values for the reward term")

    @model_validator(mode="before")
    @classmethod
    def _normalise(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        values = {name: check(name, value) for name, value in given.items() if name != "parameters"}
        algorithm = values.get("algorithm", DEFAULTS["algorithm"])
        values = defaults_for(algorithm) | {k: v for k, v in values.items() if applies(k, algorithm)}
        if values["sampler"] == "per-agent" and values["size"] > MAX_PER_AGENT_SIZE:
            raise SpggError(
                f"size {values['size']} is too large for the per-agent sampler. "
                f"Use a size of at most {MAX_PER_AGENT_SIZE}, or the pooled sampler."
            )
        return values | {"parameters": tuple(sorted(dict(given.get("parameters", ())).items()))}

    @property
    def method(self) -> catalogue.Algorithm:
        return catalogue.of(self.algorithm)

    def but(self, **changes: Any) -> "Settings":
        return Settings(**self.model_dump() | changes)

    def columns(self) -> dict[str, Any]:
        """The settings as a table row, with the term's parameters beside the built-in ones."""
        return {name: getattr(self, name) for name in FIELDS} | dict(self.parameters)

    def changed(self) -> dict[str, Any]:
        """The columns that differ from the algorithm's defaults."""
        usual = defaults_for(self.algorithm)
        return {name: value for name, value in self.columns().items() if value != usual.get(name)}

    def describe(self) -> str:
        """The algorithm, p, r and whatever else is not at its default."""
        shown = {"punishment": self.punishment, "r": self.r} | self.changed()
        return " ".join([self.algorithm, *(f"{name}={value}" for name, value in shown.items())])

    @cached_property
    def id(self) -> str:
        """Names the grid point. Defaults are left out, so that a later release can add settings."""
        return digest(json.dumps([self.algorithm, self.changed()], sort_keys=True).encode())

    def shared(self) -> tuple[Any, ...]:
        """Runs can share a stack when this is equal."""
        return tuple(getattr(self, name) for name in FIELDS if not _EXTRA[name]["per_run"])


class Run(NamedTuple):
    settings: Settings
    seed: int

    @property
    def id(self) -> str:
        return f"{self.settings.id}-{self.seed}"


FIELDS = {name: field for name, field in Settings.model_fields.items() if name != "parameters"}
DEFAULTS = {name: field.default for name, field in FIELDS.items()}
_EXTRA: dict[str, Any] = {name: field.json_schema_extra for name, field in FIELDS.items()}
_ADAPTERS: dict[str, TypeAdapter[Any]] = {}


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def defaults_for(algorithm: str) -> dict[str, Any]:
    entry = catalogue.of(algorithm)
    return DEFAULTS | {"algorithm": algorithm, "punishment": entry.punishment, "steps": entry.steps}


def applies(name: str, algorithm: str) -> bool:
    return name in catalogue.of(algorithm).reads or all(name not in own.reads for own in catalogue.ALGORITHMS.values())


def choices(name: str) -> tuple[str, ...]:
    return tuple(catalogue.ALGORITHMS) if name == "algorithm" else get_args(FIELDS[name].annotation)


def limits(name: str) -> str:
    """A setting's allowed values, in words."""
    if choices(name):
        return ", ".join(choices(name))
    words = {"ge": "at least", "gt": "above", "le": "at most"}
    bounds = [
        f"{word} {getattr(rule, key):,}"
        for rule in FIELDS[name].metadata
        for key, word in words.items()
        if hasattr(rule, key)
    ]
    return " and ".join(bounds)


def check(name: str, value: Any) -> Any:
    """One value of one setting, in its stored form."""
    if name not in FIELDS:
        raise SpggError(f"There is no setting named {name!r}. {suggest(name, FIELDS)}")
    field = FIELDS[name]
    # A start that was read from a file is labelled file:NAME#DIGEST.
    if known := (STARTS if name == "start" and not str(value).startswith("file:") else choices(name)):
        word = str(value).strip().lower().replace("_", "-")
        if word not in known:
            raise SpggError(f"Unknown {name} {value!r}. {suggest(word, known)}")
        return word
    if name not in _ADAPTERS:
        annotated: Any = Annotated[field.annotation, Field(), *field.metadata]
        _ADAPTERS[name] = TypeAdapter(annotated)
    try:
        checked = _ADAPTERS[name].validate_python(None if isinstance(value, bool) else value)
    except ValidationError:
        kind = {int: "a whole number", float: "a finite number", str: "text"}[type(field.default)]
        raise SpggError(f"{name} cannot be {value}. Give {kind}, {limits(name)}".rstrip(", ") + ".") from None
    return checked + 0.0 if isinstance(checked, float) else checked  # -0.0 and 0.0 are one grid point


def from_columns(row: Mapping[str, Any], parameters: list[str]) -> Settings:
    """The settings of a stored row. `parameters` are the table's columns that belong to reward terms."""
    given = {name: row[name] for name in parameters if row[name] == row[name]}  # NaN: another term's
    return Settings(**{name: row[name] for name in FIELDS if name in row}, parameters=tuple(given.items()))
