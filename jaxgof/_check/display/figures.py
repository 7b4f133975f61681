"""What all figures share: their style, their display in notebooks, and safe saving."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from jaxgof._wording import harmless

from .saving import atomic_write

BLUE, ORANGE, GREEN, GREY, BAND = "#0072B2", "#D55E00", "#009E73", "#555555", "#D9D9D9"
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 9}
MAX_DOTS = 5000  # more would hide each other, and slow the figure


class NotebookFigure(Figure):
    """A figure that needs no pyplot, and so no display and no closing, yet shows in a notebook."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def new_figure(rows: int, columns: int, panel: tuple[float, float]) -> tuple[Figure, Any]:
    figure = NotebookFigure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def label(axis: Any, title: str, x: str, y: str) -> None:
    """Text stays text: a dollar sign in a column's name opens no formula."""
    axis.set_title(harmless(title, keep="\n"), loc="left", fontsize=11, parse_math=False)
    axis.set_xlabel(harmless(x), parse_math=False)
    axis.set_ylabel(harmless(y), parse_math=False)


def save(figure: Figure, path: Path) -> None:
    with atomic_write(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=200)
