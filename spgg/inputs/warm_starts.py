"""Stored policies as the first policies of new runs."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spgg import game
from spgg.errors import SpggError
from spgg.settings import PPO_FAMILY, Settings

ANY_SEED = -1


@dataclass(frozen=True)
class WarmStart:
    label: str
    algorithm: str
    hidden: int
    weights: dict[int, np.ndarray]  # by seed

    def for_seed(self, seed: int) -> np.ndarray:
        if ANY_SEED not in self.weights and seed not in self.weights:
            raise SpggError(
                f"The warm start has no run with seed {seed}: its seeds go from {min(self.weights)} to "
                f"{max(self.weights)}. Use those seeds, or give one policy to all runs with DIR@seed=N."
            )
        return self.weights[ANY_SEED if ANY_SEED in self.weights else seed]

    def only(self, seeds: Sequence[int]) -> "WarmStart":
        return WarmStart(self.label, self.algorithm, self.hidden, {seed: self.for_seed(seed) for seed in seeds})

    def check(self, settings: Settings) -> None:
        if (game.features(self.algorithm), self.hidden) != (game.features(settings.algorithm), settings.hidden):
            raise SpggError(
                f"The warm start is a {self.algorithm} network of width {self.hidden}, which does not fit "
                f"{settings.algorithm} with hidden={settings.hidden}. Use the stored run's algorithm and width."
            )

    @property
    def files(self) -> dict[str, bytes]:
        content = io.BytesIO()
        seeds, weights = np.array(list(self.weights)), np.stack(list(self.weights.values()))
        np.savez(content, label=self.label, algorithm=self.algorithm, hidden=self.hidden, seeds=seeds, weights=weights)
        return {f"policies-{seeds[0]}-{seeds[-1]}.npz": content.getvalue()}


def read(reference: str, base: Path) -> WarmStart:
    """DIR, or DIR@NAME=VALUE@… to choose within it, or a policies file from a result folder's inputs."""
    from spgg.store.results import load, varying

    place, filters = reference, {}
    while not (base / place).exists() and "=" in place.rpartition("@")[2] and "@" in place:
        place, _, condition = place.rpartition("@")
        name, _, value = condition.partition("=")
        filters[name.replace("-", "_")] = value
    path = base / Path(place).expanduser()
    if path.is_file():
        return _saved(path)

    results = load(path)
    runs = results.select(**filters)
    runs = runs[runs["algorithm"].isin(PPO_FAMILY)]
    if runs.empty:
        raise SpggError(f"{reference} has no run of {', '.join(PPO_FAMILY)} to start from. See its runs.csv.")
    if names := varying(runs):
        example = "".join(f"@{name}={runs[name].iloc[0]}" for name in names)
        raise SpggError(f"{reference} holds {runs['point'].nunique()} grid points. Choose one, as in {place}{example}.")
    settings, weights = results.settings(runs["run"].iloc[0]), results.weights(runs)
    if len(runs) == 1:
        source, by_seed = runs["run"].iloc[0], {ANY_SEED: weights[runs["run"].iloc[0]]}
    else:
        source, by_seed = settings.id, {int(s): weights[run] for run, s in zip(runs["run"], runs["seed"], strict=True)}
    return WarmStart(f"policy:r={settings.r:g}#{source}", settings.algorithm, settings.hidden, by_seed)


def _saved(path: Path) -> WarmStart:
    try:
        with np.load(path) as saved:
            weights = dict(zip(saved["seeds"].tolist(), saved["weights"], strict=True))
            return WarmStart(str(saved["label"]), str(saved["algorithm"]), int(saved["hidden"]), weights)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise SpggError(f"{path} holds no stored policies. Give a result folder.") from None
