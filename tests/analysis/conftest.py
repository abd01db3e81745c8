import numpy as np
import pytest

import spgg
from spgg.model import codes as nb
from spgg.model.catalogue import LEARNERS
from spgg.stacks.record import History
from spgg.stacks.stack import Stack
from spgg.store import trial_files
from spgg.store.folder import Folder


@pytest.fixture
def invent(tmp_path):
    """Store made-up runs. `curve(run)` gives a run's cooperation after each of its first steps; the last one stays."""

    def store(grids, curve, record=None, name="invented"):
        groups = {}
        for run in dict.fromkeys(run for grid in grids for run in grid.runs()):
            groups.setdefault(run.settings.shared(), []).append(run)
        with Folder.open(tmp_path / name) as folder:
            folder.manifest["sweeps"].append({"command": "<b>invented</b>", "versions": {}} | (record or {}))
            folder.save_manifest()
            for runs in groups.values():
                stack = Stack.of(runs, {label: content for grid in grids for label, content in grid.inputs.items()})
                history, curves = History(stack), [np.atleast_1d(curve(run)) for run in runs]
                length = stack.common.steps
                history.extend(
                    shares := np.array([np.pad(own, (0, length - len(own)), "edge") for own in curves], float), shares
                )
                history.keep(length, stack.starts())
                learned = (
                    {"chances": np.full((len(runs), nb.STATES), 0.5)} if stack.common.algorithm in LEARNERS else {}
                )
                folder.add_trial(trial_files.encode(stack, history, learned, "cpu", "node"))
        return spgg.load(tmp_path / name)

    return store
