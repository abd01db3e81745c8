"""What a user sees while a sweep runs: TensorBoard's snapshots, the time left, and why a trial failed."""

import io

import numpy as np
import pytest
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import spgg
import tune_jobs
from spgg.stacks import progress
from tune_jobs.sweeps import dispatch, tensorboard_events, tensorboard_runs
from tune_jobs.sweeps.tensorboard_runs import TensorBoardWriter
from tune_jobs.sweeps.time_left import TimeLeft

SMALL = {"algorithm": "fermi", "steps": 12, "seeds": 1}


def runs_in(folder):
    return {file.parent for file in folder.rglob("*tfevents*")}


def frames_in(run):
    events = EventAccumulator(str(run), {"images": 0}).Reload()
    (tag,) = events.Tags()["images"]
    return {frame.step: Image.open(io.BytesIO(frame.encoded_image_string)) for frame in events.Images(tag)}


@pytest.fixture
def no_report(in_process, monkeypatch):
    """Sweeps stop before they draw the report, with `Drawn`."""

    def stop(*args, **kwargs):
        raise Drawn

    monkeypatch.setattr("analysis.report.write", stop)


class Drawn(Exception):
    pass


def sweep(folder, **settings):
    with pytest.raises(Drawn):
        tune_jobs.sweep(folder, **SMALL | settings)


def test_a_large_grid_leaves_few_enough_runs_for_the_images_tab_until_it_ends(tmp_path, no_report, monkeypatch, capsys):
    during = []
    finish = TensorBoardWriter.finish
    monkeypatch.setattr(TensorBoardWriter, "finish", lambda *args: (during.extend(runs_in(tmp_path)), finish(*args)))
    sweep(tmp_path, size=4, r="3:5:0.04")
    assert len(during) < 40 and sum(run.parent.name == "pictures" for run in during) == 12
    assert tensorboard_runs.PICTURES_PAGE in capsys.readouterr().out
    curves = [run for run in runs_in(tmp_path) if run.parent.name == "tensorboard"]
    assert len(curves) == 51
    results = spgg.load(tmp_path)
    for run in results.runs["run"]:
        folder = tmp_path / "tensorboard" / tensorboard_runs.run_name(results.settings(run))
        shown = [event.value for event in EventAccumulator(str(folder)).Reload().Scalars("game/cooperation")]
        assert shown == pytest.approx(results.series(run)["cooperation"].tolist())

    sweep(tmp_path, size=4, r=6)
    pictures = [run.name for run in tmp_path.glob("tensorboard/pictures/*")]
    assert len(pictures) == 12 and any("r=6.0" in name for name in pictures)


def test_a_network_is_shown_as_its_shares_by_degree(tmp_path, no_report, capsys):
    sweep(tmp_path, graph="scale-free", agents=60)
    (run,) = tmp_path.glob("tensorboard/pictures/*")
    cooperation = spgg.load(tmp_path).series()["cooperation"]
    frames = frames_in(run)
    assert {0, 1, 12} <= frames.keys() and "IMAGES" not in capsys.readouterr().out
    assert all(np.asarray(frame).mean() == pytest.approx(cooperation[step]) for step, frame in frames.items())


@pytest.mark.parametrize("agents", [6, 6000])
def test_hubs_are_at_the_right_of_a_networks_picture(agents):
    degrees = np.tile([9, 2, 2], agents // 3)
    picture = progress.network_picture(np.where(degrees == 9, 15, 3), degrees)
    assert (picture[:, :40] == 3).all() and (picture[:, 40:] == 15).all()


@pytest.mark.parametrize("palette", [tensorboard_events.PALETTE, [f"#0000{number:02X}" for number in range(16)]])
def test_sixteen_strategies_have_their_colours(tmp_path, palette):
    events = tensorboard_events.snapshot("all", 0, np.arange(16).reshape(4, 4), palette)
    (tmp_path / "events.out.tfevents.1").write_bytes(tensorboard_events.opening() + events)
    cells = np.asarray(frames_in(tmp_path)[0].convert("RGB"))[::75, ::75].reshape(16, 3)
    assert ["#" + cell.tobytes().hex().upper() for cell in cells] == list(palette) and len(set(palette)) == 16


def test_the_time_left_learns_the_cost_of_each_kind_apart_from_compiling():
    estimate = TimeLeft(["quick"] * 10 + ["slow"] * 10, [1.0] * 20)
    assert estimate.seconds() is None
    estimate.record(0, 1.0, seconds=32, compiling_seconds=30, now=132)
    assert estimate.seconds() == pytest.approx(19 * 2)
    estimate.record(10, 1.0, seconds=20, compiling_seconds=0, now=152)
    assert estimate.seconds() == pytest.approx(9 * 2 + 9 * 20) and estimate.share_done() == pytest.approx(0.1)


def test_the_time_left_counts_workers_retries_and_lost_tasks():
    estimate = TimeLeft(["one kind"] * 6, [1.0] * 6)
    estimate.record(0, 0.5, 5, 0, now=5)
    estimate.record(0, 1.0, 10, 0, now=10)
    estimate.record(1, 1.0, 10, 0, now=10)
    assert estimate.seconds() == pytest.approx(4 * 10 / 2)
    estimate.record(2, 0.8, 8, 0, now=18)
    estimate.record(2, 0.1, 1, 0, now=20)  # it began again
    for lost in (3, 4, 5):
        estimate.drop(lost)
    assert estimate.seconds() == pytest.approx(9)  # no worker can help with the last stack


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('ray::train()\n  File "a.py", line 1, in f\n    g()\n    ^^^\nOSError: two\nlines\n', "OSError: two lines"),
        ("The node ran low on memory.\nMany details.\n", "Its worker died. The node ran low on memory."),
    ],
)
def test_the_cause_of_a_failed_trial(text, cause):
    assert dispatch.cause_in("Failure # 1 (occurred at noon)\n" + text) == cause
