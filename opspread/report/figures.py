"""Whole figures: a layout drawn into new Axes or a user's own, and saved."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib import get_backend
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opspread.base.errors import InputError
from opspread.base.storage import write_bytes
from opspread.report.drawing.kinds import layout_for
from opspread.report.drawing.layouts import Layout, Request
from opspread.report.drawing.legends import add_figure_legends, add_panel_legends

if TYPE_CHECKING:
    import xarray as xr

FORMATS = ("png", "pdf", "svg")
_LEAST_WIDTH = 4.2  # inches
_EXTRA_HEIGHT = 0.2


class ShownOnce(Figure):
    """A notebook shows a cell's value, and then every figure that pyplot keeps. This one it shows once."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        if self.canvas.manager and "inline" in get_backend():
            import matplotlib.pyplot as plt

            plt.close(self)

    def _repr_png_(self) -> bytes:
        return _render(self, "png", dpi=90)


def figure_of(data: "xr.Dataset", kind: str | None = None) -> Figure:
    """A figure to save. It needs no display, and pyplot does not keep it."""
    request = Request({"": data})
    return new_figure(layout_for(request, kind))


def new_figure(layout: Layout, make: Callable[..., Figure] = Figure) -> Figure:
    """Draw a layout into a figure of its own, which `make` creates."""
    rows = len(layout.rows)
    columns = len(layout.rows[0])
    width = max(layout.panel_width * columns, _LEAST_WIDTH)
    height = layout.panel_height * rows + _EXTRA_HEIGHT
    figure = make(figsize=(width, height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharey="row" if layout.shares_y else False)

    _draw_panels(layout, list(grid.flat))
    if layout.shares_y:
        for ax in grid[:, 1:].flat:
            ax.set_ylabel("")
    add_figure_legends(figure, grid, layout)
    return figure


def draw_into(layout: Layout, axes: Sequence[Axes]) -> None:
    """Draw a layout into a user's Axes."""
    count = len(layout.panels)
    if count != len(axes):
        noun = "panels" if count > 1 else "panel"
        raise InputError(
            f"This figure has {count} {noun}, but `ax` holds {len(axes)} Axes. Give as many Axes, "
            "or change what is drawn with `variable` or result.sel(...)."
        )
    _draw_panels(layout, axes)
    add_panel_legends(axes, framed=layout.colour_bar is not None)


def _draw_panels(layout: Layout, axes: Sequence[Axes]) -> None:
    artists = [draw(ax) for draw, ax in zip(layout.panels, axes, strict=True)]
    if layout.colour_bar:
        beside = axes[0] if len(axes) == 1 else list(axes)
        axes[0].figure.colorbar(artists[0], ax=beside, **layout.colour_bar)


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the path's suffix names."""
    file_format = path.suffix.removeprefix(".")
    write_bytes(path, _render(figure, file_format, dpi=170))


def _render(figure: Figure, file_format: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()
