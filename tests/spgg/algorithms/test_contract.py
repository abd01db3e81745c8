"""What every algorithm promises."""

import numpy as np
import pytest

from spgg.algorithms import stepping, training
from spgg.model.catalogue import ALGORITHMS, LEARNERS
from spgg.stacks.record import GAME_SERIES, LOSS_SERIES
from spgg.store import trial_files
from tests.helpers import finish, stack_of, trained

VARIANTS = [*({"algorithm": name} for name in ALGORITHMS), {"algorithm": "fermi", "update_order": "sequential"}]


@pytest.fixture(params=VARIANTS, ids=lambda variant: "-".join(variant.values()))
def settings(request):
    # Large and long enough for the sparse path.
    return {"size": 40, "steps": 90, "start": "random", "r": 5.2, "punishment": 0.3} | request.param


def row(engine, index):
    snapshots = {step: bits[index] for step, bits in engine.history.snapshots.items()}
    return [
        {name: values[index] for name, values in part.items()} for part in (engine.history.series(), engine.policies())
    ], snapshots


def test_a_run_depends_on_its_seed_and_not_on_its_stack(settings):
    alone, among = (
        trained(first_seed=2, **settings),
        trained(**settings | {"r": [3, 5.2], "punishment": [0.3, 1], "seeds": 5}),
    )
    place = among.stack.runs.index(alone.stack.runs[0])
    np.testing.assert_equal(row(among, place), row(alone, 0))
    curves = among.history.series()["cooperation"]
    assert (curves[place] != curves[place + 1]).any()


def test_it_resumes_exactly(settings, monkeypatch):
    whole = trained(**settings)
    monkeypatch.setattr(stepping, "_AGENT_STEPS_PER_ITERATION", 70 * 10**4)
    first, second = (training.build(stack_of(**settings), steps_per_iteration=70) for _ in range(2))
    assert not first.train()["done"]
    second.set_state(first.get_state())
    np.testing.assert_equal(row(finish(second), 0), row(whole, 0))


def test_it_records_the_same_outputs(settings):
    engine = trained(**settings)
    series, learns = engine.history.series(), settings["algorithm"] in LEARNERS
    assert all(np.isfinite(series[name][0, 1:]).all() and series[name].shape == (1, 91) for name in GAME_SERIES)
    assert all(np.isfinite(series[name][0, 1:]).all() == learns for name in LOSS_SERIES)
    assert series["punishment"][0, 1] > 0
    np.testing.assert_allclose(series["reward"][0, 1:], (series["payoff"] - series["punishment"])[0, 1:], atol=1e-5)
    for step in (0, 1, 10, 90):
        assert np.unpackbits(engine.history.snapshots[step][0]).mean() == series["cooperation"][0, step]
    files = trial_files.encode(engine.stack, engine.history, engine.policies(), "cpu", "node")
    assert ("policies.parquet" in files) == learns
