"""A user's parameter wins its name, and an argument that asks for a setting gets a true value."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import spgg
import tune_jobs
from spgg.inputs.grid import Grid
from spgg.model import keywords, names, settings
from tune_jobs.command_line import parsers


def fixed_share(world, share=0.25, mean=1, run=2, r=7.0, outcome=3, late_cooperation=4):
    while True:
        world.record(seen=share + mean + run + r + outcome + late_cooperation)
        yield np.arange(world.agents) < share * world.agents


def test_parameters_win_the_names_of_columns_settings_and_options(tmp_path, in_process):
    given = {"share": [0.25, 0.75], "outcome": 5, "spgg_r": 3.0, "size": 4, "steps": 3, "seeds": 2}
    results = tune_jobs.sweep(tmp_path, algorithm=fixed_share, quiet=True, **given)
    for summary in (results.summary, spgg.load(tmp_path).summary):
        assert summary[["share", "spgg_share", "mean", "spgg_mean", "r", "spgg_r"]].values.tolist() == [
            [0.25, 0, 1, 0.25, 7, 3],
            [0.75, 1, 1, 0.75, 7, 3],
        ]
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert runs["late_seen"].tolist() == [19.25, 19.25, 19.75, 19.75]
    assert runs["spgg_late_cooperation"].tolist() == [0.25, 0.25, 0.75, 0.75]
    assert results.series(results.select(share=0.75))["cooperation"].iloc[-1] == 0.75


@pytest.mark.parametrize("name", sorted(names.COMMAND_NAMES))
def test_a_parameter_that_would_change_the_command_is_refused(name, tmp_path):
    (tmp_path / "term.py").write_text(f"def term(strategy, {name}=1):\n    return 0\n")
    with pytest.raises(spgg.SpggError, match=f"parameter '{name}'.*Rename it"):
        Grid.of({"reward": f"{tmp_path}/term.py:term"})


def counting(strategy, agents, degree):
    return 100 * agents + degree


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        ({"size": 5}, 2504),
        ({"graph": "moore", "size": 100}, 1_000_008),
        ({"graph": nx.cycle_graph(7)}, 702),
        ({"graph": "random-regular", "agents": 20, "degree": 3}, 2003),
    ],
)
def test_a_term_gets_the_true_number_of_agents_and_degree(graph, expected):
    world = next(spgg.play(algorithm="fermi", reward=counting, **graph))
    np.testing.assert_allclose(world.reward - world.payoff, expected)


def test_a_run_whose_term_got_true_values_by_default_keeps_its_id():
    (point,) = Grid.of({"reward": counting, "size": 100}).points
    assert point.parameters == ()


def test_a_setting_that_has_no_true_value_is_refused():
    def by_r(strategy, r):
        return r

    def by_noise(strategy, noise):
        return noise

    with pytest.raises(spgg.SpggError, match="own_degree"):
        spgg.play(reward=counting, graph=nx.path_graph(5))
    with pytest.raises(spgg.SpggError, match="'r', which only public-goods"):
        spgg.play(reward=by_r, game="pairwise")
    with pytest.raises(spgg.SpggError, match="'noise', which only fermi"):
        Grid.of({"reward": by_noise, "algorithm": "fermi,q-learning", "noise": 0.5}).runs()


def test_play_warns_of_a_setting_that_its_run_does_not_read():
    with pytest.warns(UserWarning, match="gamma has no effect") as caught:
        spgg.play(algorithm="q-learning", gamma=0, size=4)
    assert caught[0].filename == __file__


def test_select_finds_a_function_by_its_name(tmp_path, in_process):
    small = {"size": 4, "steps": 2, "seeds": 1, "quiet": True}
    results = tune_jobs.sweep(tmp_path, algorithm=[fixed_share, "fermi"], spgg_r=4.0, **small)
    for given in ("fixed_share", fixed_share, "some/file.py:fixed_share"):
        assert results.select(algorithm=given)["share"].tolist() == [0.25]
    assert results.select(algorithm="Fermi")["algorithm"].tolist() == ["fermi"]
    assert len(results.select(algorithm="fixed_share,fermi")) == 2

    results.runs.loc[results.runs["algorithm"] == "fermi", "algorithm"] = "rule:fixed_share#0123456789"
    with pytest.raises(spgg.SpggError, match="2 versions"):
        results.select(algorithm="fixed_share")


def test_every_setting_has_a_keyword_and_a_topic():
    assert list(keywords.SettingKeywords.__annotations__) == list(settings.FIELDS)
    assert sorted(name for topic in parsers.TOPICS.values() for name in topic) == sorted(settings.FIELDS)
