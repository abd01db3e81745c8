"""A film of one run: strategies, payoffs and the curve side by side."""

import io
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from spgg.errors import SpggError
from spgg.store.files import write_atomically

from .figures import style


def _frames(
    title: str, lattices: Mapping[int, np.ndarray], payoffs: Mapping[int, np.ndarray], cooperation: np.ndarray
) -> Iterator[Image.Image]:
    figure = Figure(figsize=(10.8, 3.8), dpi=100)
    canvas = FigureCanvasAgg(figure)
    left, middle, right = figure.subplots(1, 3)
    low, high = min(cells.min() for cells in payoffs.values()), max(cells.max() for cells in payoffs.values())
    strategies = left.imshow(lattices[0], cmap=style.STRATEGIES, vmin=0, vmax=1, interpolation="nearest")
    paid = middle.imshow(payoffs[0], cmap="viridis", vmin=low, vmax=high, interpolation="nearest")
    for axes, name in ((left, "strategies (white cooperates)"), (middle, "payoffs")):
        axes.set(xticks=[], yticks=[], title=name)
        axes.spines[:].set_visible(True)
    figure.colorbar(paid, ax=middle, shrink=0.85, label="payoff with all terms")
    right.plot(cooperation, color=style.GREY, lw=0.6, alpha=0.5)
    (past,) = right.plot([], [], color=style.COOPERATOR, marker="o", markevery=[-1], ms=5)
    right.set(xlabel="step", ylabel="share of cooperators", ylim=(-0.03, 1.03), title="step 0")
    style.log_time(right, len(cooperation) - 1)
    figure.suptitle(style.wrapped(title, 150))
    for step in sorted(lattices):
        strategies.set_data(lattices[step])
        paid.set_data(payoffs[step])
        past.set_data(np.arange(step + 1), cooperation[: step + 1])
        right.set_title(f"step {step:,}: {cooperation[step]:.1%} cooperate")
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


def write(
    path: Path,
    title: str,
    lattices: Mapping[int, np.ndarray],
    payoffs: Mapping[int, np.ndarray],
    cooperation: np.ndarray,
    fps: int,
) -> None:
    with style.styled():
        frames = list(_frames(title, lattices, payoffs, cooperation))
    if path.suffix.lower() == ".mp4":
        write_atomically(path, _mp4(frames, fps))
        return
    content = io.BytesIO()
    first, *rest = (frame.quantize(method=Image.Quantize.FASTOCTREE) for frame in frames)
    durations = [1000 // fps] * len(rest) + [1500]
    first.save(content, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    write_atomically(path, content.getvalue())
