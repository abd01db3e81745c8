"""A film of one run: strategies, payoffs and the curve side by side."""

import io
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from spgg.errors import SpggError
from spgg.store.files import write_atomically

from .figures import style
from .figures.agents import Canvas

# By step: strategies and payoffs as the canvas shows them, and the share of cooperators.
Views = Mapping[int, tuple[np.ndarray, np.ndarray, float]]


def _frames(title: str, agents: Canvas, views: Views, cooperation: pd.Series) -> Iterator[Image.Image]:
    figure = Figure(figsize=(10.8, 3.8), dpi=100)
    canvas = FigureCanvasAgg(figure)
    left, middle, right = figure.subplots(1, 3)
    low, high = min(own[1].min() for own in views.values()), max(own[1].max() for own in views.values())
    strategies = agents.draw(left, views[0][0], cmap=style.STRATEGIES, vmin=0, vmax=1)
    paid = agents.draw(middle, views[0][1], cmap="viridis", vmin=low, vmax=high)
    left.set_title("strategies (white cooperates)")
    middle.set_title("payoffs")
    figure.colorbar(paid, ax=middle, shrink=0.85, label="payoff with its terms")
    right.plot(cooperation, color=style.GREY, lw=0.6, alpha=0.5)
    (past,) = right.plot([], [], color=style.COOPERATOR, marker="o", markevery=[-1], ms=5)
    right.set(xlabel="step", ylabel="share of cooperators", ylim=(-0.03, 1.03), title="step 0")
    style.log_time(right, cooperation.index[-1])
    figure.suptitle(style.wrapped(f"{title}.{agents.note}", 150))
    for step, (cells, payoffs, share) in sorted(views.items()):
        strategies.set_array(cells)
        paid.set_array(payoffs)
        before = cooperation[cooperation.index < step]
        past.set_data([*before.index, step], [*before, share])
        right.set_title(f"step {step:,}: {share:.1%} cooperate")
        canvas.draw()
        figure.set_layout_engine("none")  # or the panels would shift from frame to frame
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _mp4(frames: list[Image.Image], fps: int) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        source = f"-f rawvideo -pix_fmt rgb24 -s {frames[0].width}x{frames[0].height} -r {fps} -i -"
        command = [str(shutil.which("ffmpeg")), *f"-v error {source} -pix_fmt yuv420p film.mp4".split()]
        done = subprocess.run(
            command, input=b"".join(map(Image.Image.tobytes, frames)), cwd=folder, capture_output=True
        )
        if done.returncode:
            raise SpggError(f"ffmpeg failed: {done.stderr.decode(errors='replace').strip()} Ask for a .gif instead.")
        return (Path(folder) / "film.mp4").read_bytes()


def write(path: Path, title: str, agents: Canvas, views: Views, cooperation: pd.Series, fps: int) -> None:
    with style.styled():
        frames = list(_frames(title, agents, views, cooperation))
    if path.suffix.lower() == ".mp4":
        write_atomically(path, _mp4(frames, fps))
        return
    content = io.BytesIO()
    first, *rest = (frame.quantize(method=Image.Quantize.FASTOCTREE) for frame in frames)
    durations = [1000 // fps] * len(rest) + [1500]
    first.save(content, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    write_atomically(path, content.getvalue())
