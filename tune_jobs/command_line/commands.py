"""What each command does with its flags."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from spgg.errors import SpggError
from spgg.inputs.grid import Grid
from spgg.model.values import whole_number
from spgg.store.results import load
from tune_jobs import analyses
from tune_jobs.command_line import animation
from tune_jobs.command_line.flags import Preset
from tune_jobs.sweeps import compute, jobs, study_files, thresholds


def _job(given: dict[str, Any], name: str, command: str) -> jobs.Job:
    """Takes the flags that are no settings out of `given`."""
    out = given.pop("out", f"results/{name}")
    if not isinstance(out, str) or not out.strip():
        raise SpggError(f"out cannot be {out!r}. Give the name of one folder.")
    return jobs.Job.of(Path(out), command, **{option: given.pop(option, None) for option in compute.OPTIONS})


def _configured(
    given: dict[str, Any], name: str, command: str, defaults: dict[str, Any]
) -> tuple[jobs.Job, list[tuple[dict[str, Any], Path, dict[str, str]]]]:
    """The job, and the arguments of `Grid.of` for each grid. Flags beat the file, which beats the study."""
    files = [study_files.Entries(Path())]
    if "config" in given:
        files = study_files.read(Path(given.pop("config")).expanduser())
    for entries in files:
        if isinstance(out := entries.get("out"), str) and out:
            entries["out"] = str(entries.base / Path(out).expanduser())
        for option in entries.keys() & {"out", *compute.OPTIONS}:
            given.setdefault(option, entries.pop(option))
    job = _job(given, name, command)
    return job, [
        (defaults | entries | given, entries.base, {n: place for n, place in entries.places.items() if n not in given})
        for entries in files
    ]


def run(given: dict[str, Any], command: str, study: Preset | None = None) -> None:
    quick = bool(study and given.pop("quick", False))
    name = study.name + "-quick" * quick if study else "run"
    job, grids = _configured(given, name, command, study.values(quick) if study else {})
    jobs.run(job, [Grid.of(*arguments) for arguments in grids], study.title if study else "")


def threshold(given: dict[str, Any], command: str) -> None:
    job, grids = _configured(given, "threshold", command, {})
    thresholds.find(job, [thresholds.Searches.of(*arguments) for arguments in grids])


def reproduce(given: dict[str, Any], command: str, plan: Callable[[bool], tuple[list[Grid], dict[str, Any]]]) -> None:
    quick = given.pop("quick", False)
    job, (grids, record) = _job(given, "reproduce" + "-quick" * quick, command), plan(quick)
    jobs.run(job, grids, "A quick look at the paper's studies" if quick else "The paper's studies", record)


def report(given: dict[str, Any], command: str) -> None:
    results = load(given["folder"])
    print(analyses.terminal.describe(analyses.report.write(results)))


def animate(given: dict[str, Any], command: str) -> None:
    frames, fps = whole_number("frames", given.pop("frames"), 2, 1000), whole_number("fps", given.pop("fps"), 1, 50)
    results, out = load(given.pop("folder")), given.pop("out", None)
    # A term's parameter may be called rule too.
    code = {
        "reward": given.pop("reward", None),
        "algorithm": None if "rule" in results.runs else given.pop("rule", None),
    }
    name = animation.choose(results, given)
    animation.animate(results, name, animation.target(results, name, out), frames, fps, code)
