"""Every setting of a run, declared once. Flags, stored columns and the reference page come from here."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from functools import cache, cached_property
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from spgg.errors import SpggError, suggest
from spgg.model import catalogue, games, graphs

STARTS = ("half", "random", "all-defect", "all-cooperate", "checkerboard")
NONE = "none"
# The first release's terms may have parameters with these names. `store/columns.py` keeps the two apart.
LATER_NAMES = frozenset(
    "graph agents degree rewiring game temptation sucker cost_ratio self_play contribution payoffs start_cooperation "
    "nodes edges settled_step along level keep_every".split()
)
OWN, OURS = "own ", "spgg_"
MAX_PER_AGENT_SIZE = 100
MAX_SEED = 2**32 - 1


def _setting(default: Any, text: str, *, per_run: bool = False, **limits: Any) -> Any:
    """`per_run`: it may differ between the runs of one stack."""
    if isinstance(default, float):
        limits["allow_inf_nan"] = False
    return Field(default, description=text, json_schema_extra={"per_run": per_run}, **limits)


class Settings(BaseModel):
    """One grid point. A setting that its algorithm, graph and game do not read is reset to its default."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    algorithm: str = _setting("lmfppo-ubp", "How agents choose, or your own rule as FILE.py:FUNCTION")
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
    steps: int = _setting(1000, "Steps of a run; 10000 for all but the learners unless given", ge=1, le=10_000_000)
    start: str = _setting("half", "First strategies, or a file; random off the lattices unless given", per_run=True)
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
        "pooled", f"per-agent is RLlib's own runner, for up to {MAX_PER_AGENT_SIZE**2:,} agents"
    )
    warm_start: str = _setting(NONE, "Begin from stored policies: DIR, DIR@r=5.5 or DIR@run=ID", per_run=True)

    noise: float = _setting(0.1, "K: noise of the Fermi rule", per_run=True, gt=0, le=1000)
    update_order: Literal["synchronous", "sequential"] = _setting(
        "synchronous", "Agents imitate all at once, or one random agent at a time"
    )
    q_alpha: float = _setting(0.8, "α: Q-learning's step size", per_run=True, ge=0, le=1)
    q_gamma: float = _setting(0.8, "γ: Q-learning's discount", per_run=True, ge=0, le=1)
    q_epsilon: float = _setting(0.3, "ε: chance of a random action in Q-learning", per_run=True, ge=0, le=1)

    graph: str = _setting("square", "Who plays with whom, or a file with your own network")
    agents: int = _setting(10_000, "Agents of a generated network", ge=3, le=graphs.MAX_AGENTS)
    degree: float = _setting(4.0, "Mean degree of a generated network", gt=0, le=10_000)
    rewiring: float = _setting(0.1, "Chance that an edge of small-world is moved", per_run=True, ge=0, le=1)
    game: str = _setting("public-goods", "What agents play")
    temptation: float = _setting(1.5, "T: a defector's payoff against a cooperator", per_run=True, ge=-1000, le=1000)
    sucker: float = _setting(0.0, "S: a cooperator's payoff against a defector", per_run=True, ge=-1000, le=1000)
    cost_ratio: float = _setting(0.1, "x: T = 1 + x, and S = −x or in snowdrift 1 − x", per_run=True, ge=0, le=1000)
    self_play: int = _setting(0, "1 if an agent also plays against itself", per_run=True, ge=0, le=1)
    contribution: Literal["per-game", "per-agent"] = _setting(
        "per-game", "A cooperator gives 1 to each group, or 1 in all", per_run=True
    )
    payoffs: Literal["total", "average"] = _setting("total", "Over an agent's games, before terms", per_run=True)
    start_cooperation: float = _setting(0.5, "Chance of cooperating in the random start", per_run=True, ge=0, le=1)

    parameters: tuple[tuple[str, float], ...] = Field((), description="Values for the user's term and rule")

    @model_validator(mode="before")
    @classmethod
    def _normalise(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        values = {name: check(name, value) for name, value in given.items() if name != "parameters"}
        usual = defaults_for(values)
        unread = _unread(*((usual | values)[name] for name in (*KINDS, "start")))
        values = usual | {name: value for name, value in values.items() if name not in unread}
        _check_together(values)
        return values | {"parameters": tuple(sorted(dict(given.get("parameters", ())).items()))}

    @property
    def algorithm_info(self) -> catalogue.Algorithm:
        return catalogue.of(self.algorithm)

    @property
    def topology(self) -> graphs.Topology:
        return graphs.topology(self.graph)

    def make_game(self) -> games.Game:
        return games.GAMES[self.game].build(self)

    def but(self, **changes: Any) -> "Settings":
        return Settings(**self.model_dump() | changes)

    def built_in(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in FIELDS}

    def columns(self) -> dict[str, Any]:
        """The settings as a table row, with the user's parameters beside the built-in ones."""
        return self.built_in() | {column(name): value for name, value in self.parameters}

    def changed(self) -> dict[str, Any]:
        """The columns that differ from the defaults of the algorithm and the graph."""
        usual = defaults_for({"algorithm": self.algorithm}) | {"start": defaults_for({"graph": self.graph})["start"]}
        return {name: value for name, value in self.columns().items() if value != usual.get(name)}

    def describe(self) -> str:
        """The algorithm, p, the game's main setting and whatever else is not at its default."""
        main = games.GAMES[self.game].main
        shown = {"punishment": self.punishment, main: getattr(self, main)} | self.changed()
        return " ".join([self.algorithm, *(f"{name}={value}" for name, value in shown.items())])

    @cached_property
    def id(self) -> str:
        """Names the grid point. Defaults are left out, so that a later release can add settings."""
        changed = self.changed()
        if self.graph.startswith(graphs.USERS):  # by its content, whatever the file is called
            changed["graph"] = self.graph.rpartition("#")[2]
        # The first release knew a parameter by its plain name.
        named = {
            name if name.removeprefix(OWN) in changed else name.removeprefix(OWN): v for name, v in changed.items()
        }
        return digest(json.dumps([self.algorithm, named], sort_keys=True).encode())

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
KINDS = ("algorithm", "graph", "game")
_TABLES: dict[str, Mapping[str, Any]] = dict(
    zip(KINDS, (catalogue.ALGORITHMS, graphs.GRAPHS, games.GAMES), strict=True)
)
# What the label of a file or a function begins with.
_LABELS = {"start": "file:", "algorithm": catalogue.USERS, "graph": graphs.USERS}
_ADAPTERS: dict[str, TypeAdapter[Any]] = {}


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def column(parameter: str) -> str:
    return OWN + parameter if parameter in FIELDS or parameter in LATER_NAMES else parameter


def defaults_for(values: Mapping[str, Any]) -> dict[str, Any]:
    """For the algorithm, graph and game among these values."""
    kinds = {name: values.get(name, DEFAULTS[name]) for name in KINDS}
    entry, start = catalogue.of(kinds["algorithm"]), "half" if graphs.topology(kinds["graph"]).is_lattice else "random"
    return DEFAULTS | kinds | {"punishment": entry.punishment, "steps": entry.steps, "start": start}


def readers(name: str) -> list[str]:
    """The algorithms, graphs, games or starts that read a setting. Empty if every run does."""
    found = [kind for table in _TABLES.values() for kind, entry in table.items() if name in entry.reads]
    return ["random"] if name == "start_cooperation" else found


@cache
def _unread(algorithm: str, graph: str, game: str, start: str) -> frozenset[str]:
    read = {*catalogue.of(algorithm).reads, *graphs.topology(graph).reads, *games.GAMES[game].reads}
    return frozenset(name for name in FIELDS if readers(name) and name not in read and start not in readers(name))


def applies(name: str, values: Mapping[str, Any]) -> bool:
    """Whether a run with these values reads the setting."""
    return name not in _unread(*(values[kind] for kind in (*KINDS, "start")))


def _check_together(values: Mapping[str, Any]) -> None:
    graph, size, agents, degree = (values[name] for name in ("graph", "size", "agents", "degree"))
    topology = graphs.topology(graph)
    if topology.mirrored and size % 2:
        raise SpggError(f"size cannot be {size} for {graph}, which closes only with an even side. Use {size + 1}.")
    if not topology.is_lattice and values["start"] not in ("random", "all-defect", "all-cooperate"):
        raise SpggError(
            f"The start {values['start']} needs a lattice, not {graph}. Use random, all-defect or all-cooperate."
        )
    if topology.generator and not topology.generator.can_build(agents, degree):
        raise SpggError(
            f"degree cannot be {degree:g} for {graph} with {agents:,} agents. Give {topology.generator.needs}."
        )
    if topology.generator and agents * degree > 2 * graphs.MAX_EDGES:
        raise SpggError(
            f"{agents:,} agents of degree {degree:g} pass the limit of {graphs.MAX_EDGES:,} edges. Lower one."
        )
    if values["sampler"] == "per-agent" and (size if topology.is_lattice else agents**0.5) > MAX_PER_AGENT_SIZE:
        large = f"size {size}" if topology.is_lattice else f"agents {agents}"
        raise SpggError(
            f"{large} is too large for the per-agent sampler. "
            f"Use at most {MAX_PER_AGENT_SIZE**2:,} agents, or the pooled sampler."
        )


def choices(name: str) -> tuple[str, ...]:
    return STARTS if name == "start" else tuple(_TABLES.get(name) or get_args(FIELDS[name].annotation))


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
    if name in _LABELS and str(value).startswith(_LABELS[name]):
        return value
    if known := choices(name):
        word = str(value).strip().lower().replace("_", "-").replace("neighbor", "neighbour")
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


def from_columns(row: Mapping[str, Any], parameters: Iterable[str] = ()) -> Settings:
    """The settings of a stored row. `parameters` are the table's columns that belong to users' code."""
    given = {name.removeprefix(OWN): row[name] for name in parameters if row[name] == row[name]}  # NaN: another's
    return Settings(**{name: row[name] for name in FIELDS if name in row}, parameters=tuple(given.items()))
