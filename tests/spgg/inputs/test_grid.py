import numpy as np
import pytest

from spgg import Settings, SpggError
from spgg.inputs.grid import Grid, unused
from tests import terms


def test_ranges_are_inclusive_and_do_not_drift():
    assert Grid.of({"r": "2:6:0.1"}).values["r"] == [tenths / 10 for tenths in range(20, 61)]
    assert Grid.of({"r": "1e-3, 2:3:0.5,2"}).values["r"] == [0.001, 2, 2.5, 3]


def test_punishment_and_steps_default_by_algorithm():
    points = Grid.of({"algorithm": "LMFPPO_UBP,ppo,fermi"}).points
    assert [(point.punishment, point.steps) for point in points] == [(0.5, 1000), (0, 1000), (0, 10_000)]
    assert Settings(algorithm="fermi", punishment=0.2).punishment == 0.2


def test_settings_that_an_algorithm_ignores_make_no_new_points():
    assert len(Grid.of({"algorithm": "lmfppo,fermi", "entropy": "0,0.1"}).points) == 3
    assert unused([Grid.of({"noise": 1})]) == ["noise"]
    assert Settings(r="4", entropy=-0.0).id == Settings(r=4.0, entropy=0, size=200).id != Settings(r=4).id


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"r": "nan"}, "r cannot be nan"),
        ({"r": "inf"}, "r cannot be inf"),
        ({"punishment": -1}, "punishment cannot be -1.*at least 0"),
        ({"r": "6:2:0.1"}, "reversed. Write 2:6:0.1"),
        ({"r": "2:6:0"}, "step above 0"),
        ({"r": "2:6"}, "FIRST:LAST:STEP"),
        ({"r": ""}, "empty"),
        ({"r": "0:1000:1e-9"}, "larger step"),
        ({"r": "2:6:0.01", "seeds": 10**5}, "limits"),
        ({"size": 2}, "at least 3"),
        ({"size": 3.5}, "whole number"),
        ({"seeds": 0}, "seeds cannot be 0"),
        ({"algorithm": "fermy"}, "Did you mean fermi"),
        ({"start": "halve"}, "Did you mean half"),
        ({"punishmnet": 1}, "Did you mean punishment"),
        ({"sampler": "per-agent"}, "size 200 is too large"),
        ({"graph": "honeycomb", "size": 7}, "size cannot be 7.*Use 8"),
        ({"graph": "scale-free", "degree": 3}, "degree cannot be 3.*even"),
        ({"graph": "random-regular", "degree": 3, "agents": 11}, "degree cannot be 3.*even product"),
        ({"graph": "erdos-renyi", "degree": 30, "agents": 10**6}, "limit of 10,000,000 edges"),
        ({"graph": "square,small-world", "start": "half"}, "half needs a lattice, not small-world"),
        ({"temptation": 1.2}, "Add --game pairwise"),
        ({"game": "donation", "sucker": 0}, "Add --game pairwise"),
        ({"degree": 6}, "Add --graph random-regular"),
        ({"start_cooperation": 0.9}, "Add --start random"),
        ({"graph": "more"}, "Did you mean moore"),
        ({"graph": "nowhere.csv"}, "no file"),
        ({"graph": np.eye(3)}, "graph cannot be this ndarray"),
        ({"reward": "nowhere.py:f"}, "no file"),
        ({"warm_start": "nowhere"}, "not a result folder"),
    ],
)
def test_bad_values_are_named_with_a_remedy(given, message):
    with pytest.raises(SpggError, match=message):
        unused([Grid.of(given)])


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_rounding_error_is_removed_and_real_digits_are_kept(kind):
    found = Grid.of({"r": np.arange(2, 6.01, 0.1, dtype=kind), "reward": terms.bonus, "b": np.arange(-1, 1, 0.1, kind)})
    assert found.values["r"] == [n / 10 for n in range(20, 61)] and found.values["own b"] == [
        n / 10 for n in range(-10, 10)
    ]
    exact = [1 / 3, 2.0**-20, 4.2000001, np.pi]
    assert Grid.of({"r": exact}).values["r"] == exact
