"""The one style of all figures. Its colours stay distinct under the common kinds of colour blindness."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch

from spgg.errors import SpggError
from spgg.store.files import write_atomically

# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "osD^vPX*"
COOPERATOR, DEFECTOR = COLOURS[:2]
STRATEGIES = ListedColormap(["#000000", "#FFFFFF"])
GREY = "#555555"
COOPERATION = "mean final cooperation"
MOST_PANELS = 12
_FONT = "DejaVu Sans"
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # nothing stands above a panel, and looking for it is slow
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # a $ in a user's file name is a $
}


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes
    pdf: bytes
    width: int  # on a page, in CSS pixels


@cache
def _fonts() -> list[str]:
    """Matplotlib's font, cut down to Latin and Greek. Cutting the whole one for each PDF is a third of a report."""
    small = Path(mpl.get_cachedir(), f"spgg-sans-{mpl.__version__}.ttf")
    try:
        if not small.exists():
            from fontTools import subset, ttLib

            font, content = ttLib.TTFont(font_manager.findfont(_FONT)), io.BytesIO()
            cutter = subset.Subsetter(
                subset.Options(layout_features=["kern"], legacy_kern=True, name_IDs="*", hinting=False)
            )
            cutter.options.drop_tables += ["FFTM", "MATH"]
            cutter.populate(text="".join(map(chr, [*range(32, 256), *range(0x391, 0x3CA)])) + "–−…")
            cutter.subset(font)
            for record in font["name"].names:
                if record.nameID in (1, 4, 6, 16):
                    record.string = "SpggSans"
            font.save(content)
            write_atomically(small, content.getvalue())
        font_manager.fontManager.addfont(small)
    except (SpggError, OSError, RuntimeError):
        return [_FONT]
    return ["SpggSans", _FONT]


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE | {"font.family": _fonts()})
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def picture(name: str, figure: Figure, caption: str) -> Picture:
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.set_dpi(200)
    ConstrainedLayoutEngine().execute(figure)
    with mpl.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)  # with any engine, even "none", it would be drawn twice for each file
        figure.savefig(png, format="png", dpi=figure.dpi, pil_kwargs={"compress_level": 3})
        figure.savefig(pdf, format="pdf", dpi=300, metadata={"CreationDate": None})
    return Picture(name, caption, png.getvalue(), pdf.getvalue(), round(115 * figure.get_figwidth()))


def panels(count: int, columns: int, width: float, height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """`count` panels of this size, in rows of about `columns`."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(max(columns * width + 0.8, 5.0), rows * height + 0.4))
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for index in range(count, len(axes)):
        axes[index].remove()
        axes[index - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def label(axes: list[Axes], x: str, y: str) -> None:
    """Name the axes along the bottom and the left of a grid of panels."""
    columns = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    for panel in axes[-columns:]:
        panel.set_xlabel(x)
    for panel in axes[::columns]:
        panel.set_ylabel(y)


def wrapped(text: str, width: int = 36) -> str:
    return textwrap.fill(
        text.replace(" = ", "\0"), width, max_lines=4, break_on_hyphens=False, placeholder="…"
    ).replace("\0", " = ")


def looks(count: int) -> list[dict[str, Any]]:
    """A colour and a marker for each of `count` lines. Many lines get an ordered scale."""
    colours = COLOURS if count <= len(COLOURS) else mpl.colormaps["viridis"](np.linspace(0, 0.9, count))
    return [{"color": colours[index], "marker": MARKERS[index % len(MARKERS)]} for index in range(count)]


def strategy_key() -> list[Patch]:
    return [Patch(fc=STRATEGIES(index), ec=GREY, label=name) for index, name in ((1, "cooperator"), (0, "defector"))]


def log_time(axes: Axes, last: int) -> None:
    """Logarithmic from step 1, with room for step 0."""
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    ticks = [0, *(10**power for power in range(len(str(last))))]
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set_xlim(0, last)
