"""A result folder, opened for writing. One process at a time may do so."""

import csv
import io
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from spgg.errors import SpggError
from spgg.model.settings import Run
from spgg.store import manifest, trial_files
from spgg.store.files import PARTIAL, write_atomically, writing

LOCK = ".lock"
MISSING = "missing.csv"
_LITTER = (LOCK, ".DS_Store", "Thumbs.db", "desktop.ini", "lost+found", PARTIAL)


def check(path: Path) -> None:
    """Refuse a folder before anything in it is touched."""
    with writing(path):
        if path.exists() and not path.is_dir():
            raise SpggError(f"{path} is a file. Choose a folder with --out.")
        if path.exists() and manifest.read(path) is None:
            others = sorted(entry.name for entry in path.iterdir() if not entry.name.startswith(_LITTER))
            if others:
                raise SpggError(
                    f"{path} holds other files, such as {others[0]}, and is not a result folder. "
                    "Choose a new or empty one with --out."
                )
        if not path.exists():
            tempfile.TemporaryFile(dir=next(filter(Path.exists, path.absolute().parents))).close()


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = manifest.read(path) or manifest.new()
        self.notes: list[str] = []
        if self.manifest.pop("rebuilt", False):
            self.notes.append(f"{path / manifest.FILE} was damaged or missing, and is written anew.")

    @classmethod
    @contextmanager
    def open(cls, path: Path) -> Iterator["Folder"]:
        check(path)
        # The system drops this lock when its process ends, even by SIGKILL.
        lock = FileLock(path / LOCK, blocking=False)
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except Timeout:
                raise SpggError(f"{path} is in use by another sweep. Wait for it, or choose another --out.") from None
        try:
            with writing(path):
                for partial in [*path.glob(f"{PARTIAL}*"), *path.glob(f"*/{PARTIAL}*")]:
                    shutil.rmtree(partial) if partial.is_dir() else partial.unlink()
            folder = cls(path)
            folder.save_manifest()
            yield folder
        finally:
            lock.release()

    def save_manifest(self) -> None:
        manifest.write(self.path, self.manifest | {"format": trial_files.FORMAT})

    def stored_runs(self) -> set[str]:
        """The ids of the intact runs. Damaged trials are moved aside, so their runs count as missing."""
        stored: set[str] = set()
        for trial in trial_files.trials(self.path):
            try:
                trial_files.verify(trial)
                stored.update(trial_files.read(trial, "runs", ["run"])["run"].to_pylist())
            except trial_files.DamagedError as error:
                aside = self.path / "damaged"
                with writing(aside):
                    aside.mkdir(exist_ok=True)
                    trial.rename(aside / f"{trial.name}-{len(os.listdir(aside))}")
                self.notes.append(f"{error.path} is damaged. It is moved to {aside}, and its runs are recomputed.")
        return stored

    def add_trial(self, files: Mapping[str, bytes]) -> None:
        """All of a trial's files appear at once, or none."""
        target = self.path / "trials" / trial_files.name_of(files)
        partial = target.with_name(PARTIAL + target.name)
        try:
            for name, content in files.items():
                write_atomically(partial / name, content)
            with writing(target):
                partial.rename(target)
        finally:
            shutil.rmtree(partial, ignore_errors=True)

    def note_missing(self, reasons: Mapping[Run, str]) -> None:
        """What the present sweep lacks. Written before it starts, so that even a killed one leaves the list."""
        if not reasons:
            (self.path / MISSING).unlink(missing_ok=True)
            return
        content = io.StringIO()
        points = {point: point.describe() for point in {run.settings for run in reasons}}
        rows = ((run.id, points[run.settings], run.seed, reason) for run, reason in reasons.items())
        table = csv.writer(content, lineterminator="\n")
        table.writerow(["run", "settings", "seed", "reason"])
        table.writerows(rows)
        write_atomically(self.path / MISSING, content.getvalue().encode(errors="replace"))
