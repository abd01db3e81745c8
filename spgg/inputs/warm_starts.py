"""Stored policies as the first policies of new runs."""

import zipfile
from pathlib import Path

import numpy as np

from spgg.errors import SpggError
from spgg.model.catalogue import LEARNERS
from spgg.model.games import GAMES
from spgg.model.starts import ANY_SEED, WarmStart
from spgg.store import columns
from spgg.store.results import load


def read(reference: str, base: Path) -> WarmStart:
    """DIR, or DIR@NAME=VALUE@… to choose within it, or a policies file from a result folder's inputs."""
    place, filters = reference, {}
    while not (base / place).exists() and "=" in place.rpartition("@")[2] and "@" in place:
        place, _, condition = place.rpartition("@")
        name, _, value = condition.partition("=")
        filters[name.replace("-", "_")] = value
    path = base / Path(place).expanduser()
    if path.is_file():
        return _saved(path)

    results = load(path)
    runs = results.table.loc[results.select(**filters).index]
    runs = runs[runs["algorithm"].isin(LEARNERS)]
    if runs.empty:
        raise SpggError(f"{reference} has no run of {', '.join(LEARNERS)} to start from. See its runs.csv.")
    if names := columns.varying(runs, columns.setting_columns(runs)):
        example = "".join(f"@{columns.public_names(runs).get(name, name)}={runs[name].iloc[0]}" for name in names)
        raise SpggError(f"{reference} holds {runs['point'].nunique()} grid points. Choose one, as in {place}{example}.")
    settings, weights = results.settings(runs["run"].iloc[0]), results.weights(runs)
    main = GAMES[settings.game].main
    if len(runs) == 1:
        source, by_seed = runs["run"].iloc[0], {ANY_SEED: weights[runs["run"].iloc[0]]}
    else:
        source, by_seed = settings.id, {int(s): weights[run] for run, s in zip(runs["run"], runs["seed"], strict=True)}
    return WarmStart(
        f"policy:{main}={getattr(settings, main):g}#{source}", settings.algorithm, settings.hidden, by_seed
    )


def _saved(path: Path) -> WarmStart:
    try:
        with np.load(path) as saved:
            weights = dict(zip(saved["seeds"].tolist(), saved["weights"], strict=True))
            return WarmStart(str(saved["label"]), str(saved["algorithm"]), int(saved["hidden"]), weights)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise SpggError(f"{path} holds no stored policies. Give a result folder.") from None
