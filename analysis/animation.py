"""An animation of one run, as GIF or MP4: its strategies, its payoffs and its curve side by side."""

import io
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from spgg.errors import SpggError
from spgg.store.files import write_atomically

from .figures import agents, style
from .figures.snapshots import TWO_STRATEGIES

_LAST_FRAME_MILLISECONDS = 1500


class Moment(NamedTuple):
    """What one frame shows. The arrays are as `Canvas.shown` returns them."""

    strategies: np.ndarray
    payoffs: np.ndarray
    cooperation: float


def write(
    path: Path,
    title: str,
    canvas: agents.Canvas,
    moments: Mapping[int, tuple[np.ndarray, np.ndarray, float]],
    cooperation: pd.Series,
    fps: int,
    strategies: Sequence[str] = TWO_STRATEGIES,
) -> None:
    """Save an animation, as MP4 if `path` ends in .mp4 and as GIF otherwise.

    `moments` holds a `Moment` for each step that gets a frame. `cooperation` is the whole curve, indexed by step.
    `fps` is the frames per second, and `strategies` names the game's strategies in the order of their numbers.
    """
    in_order = {step: Moment(*moments[step]) for step in sorted(moments)}
    with style.styled():
        frames = list(_frames(title, canvas, in_order, cooperation, strategies))
    encode = _mp4 if path.suffix.lower() == ".mp4" else _gif
    write_atomically(path, encode(frames, fps))


def _frames(
    title: str, canvas: agents.Canvas, moments: dict[int, Moment], cooperation: pd.Series, strategies: Sequence[str]
) -> Iterator[Image.Image]:
    """Draw the figure once, and change its data for each frame."""
    figure = Figure(figsize=(9.0, 3.2), dpi=120, layout="constrained")
    screen = FigureCanvasAgg(figure)
    figure.suptitle(style.wrapped(f"{title}. {canvas.note}", 140))
    strategy_panel, payoff_panel, curve_panel = figure.subplots(1, 3)

    strategy_map = canvas.draw(strategy_panel, moments[0].strategies, **style.strategy_colours(strategies))
    strategy_panel.set_title("strategies")
    figure.legend(handles=style.strategy_key(strategies), loc="outside left center", handlelength=1.2)

    payoff_colours = agents.payoff_colours([canvas.graph], [moment.payoffs for moment in moments.values()])
    payoff_map = canvas.draw(payoff_panel, moments[0].payoffs, **payoff_colours)
    payoff_panel.set_title("payoffs")
    agents.payoff_bar(figure, payoff_map, ax=payoff_panel, shrink=0.85, label="payoff with its terms")

    curve_panel.plot(cooperation, color=style.GREY, linewidth=0.6, alpha=0.5)
    (curve_so_far,) = curve_panel.plot([], [], color=style.COOPERATOR, marker="o", markevery=[-1], markersize=5)
    curve_panel.set(ylabel="share of cooperators", ylim=(-0.03, 1.03))
    style.log_time(curve_panel, cooperation.index[-1])

    for step, moment in moments.items():
        strategy_map.set_array(moment.strategies)
        payoff_map.set_array(moment.payoffs)
        earlier = cooperation[cooperation.index < step]
        curve_so_far.set_data([*earlier.index, step], [*earlier, moment.cooperation])
        curve_panel.set_title(f"step {step:,}: {moment.cooperation:.1%} cooperate")
        screen.draw()
        figure.set_layout_engine("none")  # or the panels would shift from frame to frame
        yield Image.fromarray(np.asarray(screen.buffer_rgba())).convert("RGB")


def _gif(frames: list[Image.Image], fps: int) -> bytes:
    """Encode a GIF that loops, and rests on its last frame."""
    first, *rest = (frame.quantize(method=Image.Quantize.FASTOCTREE) for frame in frames)
    milliseconds = [1000 // fps] * len(rest) + [_LAST_FRAME_MILLISECONDS]
    content = io.BytesIO()
    first.save(content, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0)
    return content.getvalue()


def _mp4(frames: list[Image.Image], fps: int) -> bytes:
    """Encode an MP4 with ffmpeg, which reads the frames' pixels from its standard input."""
    width, height = frames[0].size
    source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {fps} -i -"
    command = [str(shutil.which("ffmpeg")), *f"-v error {source} -pix_fmt yuv420p animation.mp4".split()]
    pixels = b"".join(frame.tobytes() for frame in frames)
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, input=pixels, cwd=folder, capture_output=True)
        if done.returncode:
            raise SpggError(f"ffmpeg failed: {done.stderr.decode(errors='replace').strip()} Ask for a .gif instead.")
        return (Path(folder) / "animation.mp4").read_bytes()
