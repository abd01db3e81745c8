"""`spgg animate`: choose a stored run, play it again for its frames, and film it."""

import os
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spgg.algorithms import training
from spgg.errors import SpggError
from spgg.file_names import path_of
from spgg.inputs import choices, user_code, warm_starts
from spgg.model.catalogue import Engine
from spgg.model.settings import NONE
from spgg.model.starts import ANY_SEED, StartFile
from spgg.model.terms import Term
from spgg.stacks.stack import Stack
from spgg.stacks.whole_lattice_terms import WholeLatticeTerm
from spgg.store import columns
from spgg.store.results import Results
from tune_jobs import analyses
from tune_jobs.sweeps.console import Console


def choose(results: Results, filters: Mapping[str, Any]) -> str:
    """The run with the lowest seed, at the one grid point that the filters leave."""
    runs = results.table.loc[results.select(**filters).index]
    if runs.empty:
        wanted = " ".join(f"{name}={value}" for name, value in filters.items())
        raise SpggError(f"{results.path} has no run {'with ' + wanted if wanted else 'yet'}. See its runs.csv.")
    if names := columns.varying(runs, columns.setting_columns(runs)):
        example, public = runs.iloc[len(runs) // 2], columns.public_names(runs)
        flags = " ".join(
            f"--{public.get(name, name).replace('_', '-')} {shlex.quote(str(example[name]))}" for name in names
        )
        raise SpggError(
            f"{runs['point'].nunique():,} grid points match. Choose one, as in `{flags}` or `--run {example['run']}`."
        )
    return str(runs["run"].iloc[0])


def _inputs(results: Results, name: str, code: Mapping[str, str | None]) -> dict[str, Any]:
    """What the run read. A local term is stored as its values. Other code runs only if the user names it."""
    (settings, seed), inputs = results.run(name), results.inputs(name)
    inputs[settings.start] = StartFile("", results.snapshots(name)[0])
    if (table := results.term_table(name)) is not None:
        stored = dict(zip(zip(*results.graph(name).states, strict=True), table, strict=True))
        inputs[settings.reward] = Term(
            lambda strategy, neighbours, own_degree: stored[strategy, neighbours, own_degree], ""
        )
    for setting, reference in code.items():
        if reference:
            function, label = user_code.from_file(reference, Path(), choices.CODE[setting]), getattr(settings, setting)
            if function.label != label and not function.had_label(label, results.copies(label)):
                raise SpggError(
                    f"{reference} is {function.label}, and the run used {label}. Its copy is in the folder's inputs."
                )
            inputs[label] = function
    for file in sorted(results.copies(settings.warm_start).glob("*.npz")):
        if {seed, ANY_SEED} & (warm := warm_starts.read(str(file), Path())).weights.keys():
            inputs[settings.warm_start] = warm
    return inputs


def _lacking(stack: Stack, folder: Path) -> str | None:
    settings = stack.common
    if settings.algorithm_info.engine is Engine.USERS_RULE and settings.algorithm not in stack.inputs:
        return "to play the run again, name its rule with --rule."
    if settings.reward not in (*stack.inputs, NONE):
        return "to play the run again, name its reward term with --reward."
    if settings.warm_start not in (*stack.inputs, NONE):
        return f"the run's warm start is missing from {folder / 'inputs'}."
    return None


def _replay(stack: Stack, series: pd.DataFrame, console: Console) -> dict[int, np.ndarray] | None:
    """None unless it repeats the stored run exactly. Another kind of processor may round differently."""
    with console.diverting(Path(os.devnull)):
        trainer = training.build(stack)
        while not trainer.train()["done"]:
            pass
    if not np.array_equal(trainer.history.cooperation()[0, series["step"]], series["cooperation"]):
        return None
    return {
        step: np.unpackbits(trainer.history.snapshots[step][0], count=stack.graphs[0].agents)
        for step in sorted(stack.frames)
    }


def target(results: Results, run: str, out: str | None) -> Path:
    path = path_of(out) if out else results.path / "films" / f"{run}.gif"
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


def _rewards(stack: Stack, strategies: np.ndarray, step: int) -> np.ndarray:
    """Without a term that has a memory: the frames between are not at hand."""
    (graph,) = stack.graphs
    states, payoffs = graph.states_of(strategies), stack.common.make_game().payoffs(graph, strategies)
    if stack.term and stack.whole_lattice and not stack.term.is_generator:
        return payoffs + stack.added(0)[states] + WholeLatticeTerm(stack).at(0, max(step, 1), states, payoffs.view)
    return payoffs + stack.added(0)[states]


def animate(results: Results, name: str, path: Path, frames: int, fps: int, code: Mapping[str, str | None]) -> None:
    console, run, series = Console(), results.run(name), results.series(name)
    stack = Stack((run,), _inputs(results, name, code), frozenset(frame_steps(run.settings.steps, frames)))
    title = f"{run.settings.describe()}, seed {run.seed}"
    console.say(f"Filming {title}.")
    shown = None if (reason := _lacking(stack, results.path)) else _replay(stack, series, console)
    if shown is None:
        shown = {step: cells.ravel() for step, cells in results.snapshots(name).items()}
        reason = reason or "this processor does not repeat the run exactly."
        console.say(f"Only the {len(shown)} stored snapshots are shown: {reason}")

    canvas = analyses.figures.agents.canvas(stack.graphs[0])
    views = {
        step: (canvas.shown(own), canvas.shown(_rewards(stack, own, step)), own.mean()) for step, own in shown.items()
    }
    analyses.animation.write(path, title, canvas, views, series.set_index("step")["cooperation"], fps)
    console.say(f"Film:  {path}")
