"""The flags of the `spgg` command and the study scripts. Those of the settings come from `Settings`."""

import argparse
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

from spgg import __version__
from spgg.errors import SpggError, suggest
from spgg.model import settings as declared
from spgg.model.games import GAMES
from tune_jobs.sweeps import PRECISION

COMMANDS = {
    "run": "Run one grid point or a grid, then write its tables, figures and report",
    "report": "Analyse a result folder again, without running anything",
    "reproduce": "Run every study of the paper, and judge each of its claims",
    "threshold": "Search for where mean final cooperation crosses a level",
    "animate": "Film one stored run",
}
_VALUES = "Each takes one value, a list (0,0.1,0.3) or an inclusive range (2:6:0.1)."


@dataclass(frozen=True)
class Preset:
    """`grid` has settings by name, each a value, a list or a range. `quick` overrides some for `--quick`."""

    name: str
    title: str
    grid: dict[str, Any]
    quick: dict[str, Any] = field(default_factory=dict)

    def values(self, quick: bool) -> dict[str, Any]:
        size = {} if "agents" in self.grid else {"size": 30}
        return self.grid | (size | {"steps": 150, "seeds": 6} | self.quick if quick else {})


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs.update(allow_abbrev=False, argument_default=argparse.SUPPRESS)
        super().__init__(*args, **kwargs)

    def error(self, message: str) -> NoReturn:
        raise SpggError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


class _Once(argparse.Action):
    """A repeated flag would silently lose its first value."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if hasattr(namespace, self.dest):
            raise SpggError(f"{option_string} is given twice. Give it once, with a list such as 0,0.5.")
        setattr(namespace, self.dest, values)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _settings(parser: argparse.ArgumentParser, searching: bool = False) -> None:
    parser.add_argument("--config", metavar="FILE", help="A YAML file of settings. Flags override it")
    group = parser.add_argument_group("settings", _VALUES)
    for name, setting in declared.FIELDS.items():
        choices = f": {declared.limits(name)}" if declared.choices(name) else ""
        text = f"{setting.description}{choices} (default {setting.default})"
        if spans := [game.span for game in GAMES.values() if searching and game.main == name]:
            text += f". To search along it, LOW:HIGH (default {spans[0]})"
        group.add_argument(flag(name), metavar="X", action=_Once, help=text)
    if not searching:
        group.add_argument("--seeds", metavar="N", action=_Once, help="Runs per grid point (default 10)")
    group.add_argument(
        "--keep-every", metavar="N", action=_Once, help="Store every N-th step of the curves (default 1)"
    )
    group.add_argument("--first-seed", metavar="S", action=_Once, help="Where the seeds begin (default 0)")


def _places(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument("--out", metavar="DIR", help=f"The result folder (default results/{name})")
    group = parser.add_argument_group("where it runs")
    group.add_argument("--cpus", metavar="N", help="Trials at a time (default: every core)")
    group.add_argument("--gpus-per-trial", metavar="X", help="0 to 1 (default 0, or 0.25 on a cluster with GPUs)")
    group.add_argument(
        "--address", metavar="HOST:PORT", help="A Ray cluster's head, auto or local (default RAY_ADDRESS)"
    )


def _quick(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="A small version, for a first look")


def _commands() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    top = _Parser("spgg", description="Learning agents in social dilemmas on lattices and networks.")
    top.add_argument("--version", action="version", version=f"spgg {__version__}")
    group = top.add_subparsers(metavar="COMMAND", required=True)
    usage = {"report": "DIR", "animate": "DIR [--SETTING VALUE ...] [options]", "reproduce": "[options]"}
    parsers: dict[str, Any] = {
        name: group.add_parser(
            name, help=text, description=f"{text}.", usage=f"spgg {name} {usage.get(name, '[settings] [options]')}"
        )
        for name, text in COMMANDS.items()
    }
    for name in ("run", "reproduce", "threshold"):
        _places(parsers[name], name)
    _settings(parsers["run"])
    _quick(parsers["reproduce"])
    parsers["threshold"].add_argument(
        "--precision", metavar="X", help=f"Half the 95%% interval's width (default {PRECISION})"
    )
    parsers["threshold"].add_argument(
        "--along", metavar="NAME", help="The setting to search (default: the game's main one)"
    )
    parsers["threshold"].add_argument("--level", metavar="Y", help="The mean to cross (default 0.5)")
    _settings(parsers["threshold"], searching=True)
    for name in ("report", "animate"):
        parsers[name].add_argument("folder", metavar="DIR", help="A result folder")
    film = parsers["animate"]
    film.epilog = (
        "Any column of runs.csv chooses the run, as in --r 4.3 --seed 2 or --run ID. The lowest seed is the default."
    )
    film.add_argument(
        "--out", metavar="FILE", help="A .gif, or an .mp4 if ffmpeg is installed (default DIR/films/RUN.gif)"
    )
    film.add_argument("--frames", metavar="N", default=80, help="Frames, closest together at the start (default 80)")
    film.add_argument("--fps", metavar="N", default=10, help="Frames a second (default 10)")
    film.add_argument(
        "--reward", metavar="FILE.py:FUNCTION", help="The run's whole-lattice term, to play the run again"
    )
    film.add_argument("--rule", metavar="FILE.py:FUNCTION", help="The run's own rule, to play the run again")
    return top, parsers


def _joined(words: Sequence[str]) -> list[str]:
    """argparse would take a value such as `-1:1:0.5` for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[^=]+", joined[-1]) and re.match(r"-([\d.]|inf|nan)", word, re.IGNORECASE):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _unknown(words: Iterable[str]) -> dict[str, str]:
    """Flags that no parser declares: the parameters of a user's term or rule, or columns that choose a run."""
    given, rest = {}, iter(words)
    for word in rest:
        name, equals, value = word.removeprefix("--").partition("=")
        if not word.startswith("--") or not name:
            raise SpggError(
                f"{word!r} belongs to no flag. Write flags as --name VALUE, and lists without spaces: 0,0.5."
            )
        if (name := name.replace("-", "_")) in given:
            raise SpggError(f"{flag(name)} is given twice. Give it once, with a list such as 0,0.5.")
        given[name] = value if equals else next(rest, "")
    return given


def _is_built_in(algorithms: Any) -> bool:
    listed = algorithms if isinstance(algorithms, list | tuple) else [algorithms]
    return all(isinstance(own, str) and "." not in own for own in listed)


def parse(words: Sequence[str], study: Preset | None) -> tuple[str, dict[str, Any]]:
    """The command, and the flags that were given, by their names with underscores."""
    if study:
        command = "run"
        parser: argparse.ArgumentParser = _Parser(usage="%(prog)s [settings] [options]")
        grid = "; ".join(f"{name} {getattr(values, '__name__', values)}" for name, values in study.grid.items())
        parser.description = f"{study.title}: {grid}. Flags override this grid.".replace("%", "%%")
        _quick(parser)
        _places(parser, study.name)
        _settings(parser)
    else:
        top, parsers = _commands()
        if not words or words[0].startswith("-"):
            top.parse_args([word for word in words[:1] if word in ("-h", "--version")] or ["--help"])
        command, *words = words
        if command not in parsers:
            raise SpggError(f"There is no command {command!r}. {suggest(command, parsers)}")
        parser = parsers[command]
    known, rest = parser.parse_known_args(_joined(words))
    given, unknown = vars(known), _unknown(rest)
    own = [name for action in parser._actions for name in action.option_strings if name.startswith("--")]
    chosen = (study.grid if study else {}) | given
    has_code = bool(chosen.keys() & {"reward", "config"}) or not _is_built_in(chosen.get("algorithm", []))
    is_open = command == "animate" or has_code
    for name in unknown:
        if flag(name) not in own and not is_open and (command, name) != ("threshold", "seeds"):
            raise SpggError(f"There is no flag {flag(name)}. {suggest(flag(name), own)}")
    return command, given | unknown
