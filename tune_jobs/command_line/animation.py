"""`spgg animate`: choose a stored run, play it again for its frames, and film it."""

import os
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spgg.algorithms import training
from spgg.errors import SpggError
from spgg.inputs import user_code, warm_starts
from spgg.model import codes as nb
from spgg.model import games, terms
from spgg.model.settings import NONE, Run, Settings, digest
from spgg.model.starts import ANY_SEED, StartFile
from spgg.stacks.stack import Stack
from spgg.store.results import Results, varying
from tune_jobs import analyses
from tune_jobs.sweeps.console import Console


def choose(results: Results, filters: Mapping[str, Any]) -> str:
    """The run with the lowest seed, at the one grid point that the filters leave."""
    runs = results.select(**filters)
    if runs.empty:
        wanted = " ".join(f"{name}={value}" for name, value in filters.items())
        raise SpggError(f"{results.path} has no run {'with ' + wanted if wanted else 'yet'}. See its runs.csv.")
    if names := varying(runs):
        example = runs.iloc[len(runs) // 2]
        flags = " ".join(f"--{name.replace('_', '-')} {shlex.quote(str(example[name]))}" for name in names)
        raise SpggError(
            f"{runs['point'].nunique():,} grid points match. Choose one, as in `{flags}` or `--run {example['run']}`."
        )
    return str(runs["run"].iloc[0])


def _term(results: Results, run: str, reference: str | None) -> terms.Term | None:
    """A local term is stored as its ten values. Any other is code, and runs only if the user names it."""
    label = results.settings(run).reward
    if reference:
        term = user_code.from_file(reference, Path())
        if term.label != label and not term.had_label(label, results.path / "inputs" / digest(label.encode())):
            raise SpggError(
                f"{reference} is {term.label}, and the run used {label}. Its copy is in the folder's inputs."
            )
        return term
    table = results.term_table(run)
    if table is None:
        return None
    return terms.Term(lambda strategy, neighbours: table[nb.GROUP * strategy + neighbours], label)


def _inputs(results: Results, run: Run, first: np.ndarray, term: terms.Term | None) -> dict[str, Any] | None:
    """What the run read, or None if its warm start is gone."""
    settings = run.settings
    inputs: dict[str, Any] = {settings.start: StartFile("", first)} | ({settings.reward: term} if term else {})
    for file in sorted((results.path / "inputs" / digest(settings.warm_start.encode())).glob("*.npz")):
        warm = warm_starts.read(str(file), Path())
        if {run.seed, ANY_SEED} & warm.weights.keys():
            inputs[settings.warm_start] = warm
    return inputs if settings.warm_start in {*inputs, NONE} else None


def _replay(stack: Stack, cooperation: np.ndarray, console: Console) -> dict[int, np.ndarray] | None:
    """None unless it repeats the stored run exactly. Another kind of processor may round differently."""
    with console.diverting(Path(os.devnull)):
        engine = training.build(stack)
        while not engine.train()["done"]:
            pass
    if not np.array_equal(engine.history.series()["cooperation"][0], cooperation):
        return None
    return {step: bits[0] for step, bits in engine.history.snapshots.items()}


def target(results: Results, run: str, out: str | None) -> Path:
    path = Path(out).expanduser() if out else results.path / "films" / f"{run}.gif"
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise SpggError(f"The film cannot be {out}. Give a file name that ends in .gif or .mp4.")
    if path.suffix.lower() == ".mp4" and not shutil.which("ffmpeg"):
        raise SpggError(f"{out} needs ffmpeg, which is not installed. Install it, or ask for a .gif.")
    return path


def frame_steps(last: int, frames: int) -> list[int]:
    """Every step at first, and then ever longer strides to the last."""
    steps = [0, 1 if frames > 2 else last]
    while steps[-1] < last:
        growth = (last / steps[-1]) ** (1 / (frames - len(steps)))
        steps.append(max(steps[-1] + 1, round(steps[-1] * growth)))
    return steps


def _rewards(settings: Settings, term: terms.Term | None, lattice: np.ndarray, step: int) -> np.ndarray:
    paid, states = analyses.figures.dynamics.rewards(lattice, settings), games.states(lattice)
    if term and term.whole_lattice:
        payoffs = games.payoffs(lattice, settings.r, settings.own_group_weight)
        return paid + term.per_agent(settings, states, payoffs, max(step, 1))
    return paid + term.table(settings)[states] if term else paid


def animate(results: Results, name: str, path: Path, frames: int, fps: int, reward: str | None) -> None:
    console, settings, lattices = Console(), results.settings(name), results.snapshots(name)
    run, term = Run(settings, int(results.select(run=name)["seed"].iloc[0])), _term(results, name, reward)
    cooperation, steps = results.series(name)["cooperation"].to_numpy(), frame_steps(settings.steps, frames)
    title = f"{settings.describe()}, seed {run.seed}"
    console.say(f"Filming {title}.")

    fewer = f"Only the {len(lattices)} stored snapshots are shown:"
    if settings.reward != NONE and not term:
        console.say(f"{fewer} to play the run again, name its reward term with --reward.")
    elif (inputs := _inputs(results, run, lattices[0], term)) is None:
        console.say(f"{fewer} the run's warm start is missing from {results.path / 'inputs'}.")
    elif packed := _replay(Stack((run,), inputs, frozenset(steps)), cooperation, console):
        lattices = {s: np.unpackbits(packed[s], count=settings.size**2).reshape(settings.size, -1) for s in steps}
    else:
        console.say(f"{fewer} this processor does not repeat the run exactly.")

    thinned = analyses.figures.dynamics.thinned
    payoffs = {step: thinned(_rewards(settings, term, lattice, step)) for step, lattice in lattices.items()}
    shown = {step: thinned(lattice) for step, lattice in lattices.items()}
    analyses.film.write(path, title, shown, payoffs, cooperation, fps)
    console.say(f"Film:  {path}")
