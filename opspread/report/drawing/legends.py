"""Legends that explain each mark once, and fit the width of their figure."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from opspread.report.drawing.curves import KINDS_OF_MARK, Fit
from opspread.report.drawing.layouts import Layout

# The inches that the parts of a legend take.
_LETTER_WIDTH = 0.062
_HANDLE_WIDTH = 0.6
_ROW_HEIGHT = 0.2

Entries = dict[str, Any]
"""Matplotlib's handle for each label."""


def add_figure_legends(figure: Figure, grid: NDArray[Any], layout: Layout) -> None:
    """Explain each fit in its own panel, and the rest above the panels, where the figure grows to make room."""
    axes = list(grid.flat)
    for ax in axes:
        fits = {label: handle for label, handle in _entries(ax).items() if isinstance(handle, Fit)}
        _add_legend(ax, fits, fontsize="x-small")

    shared = {label: handle for label, handle in _entries(*axes).items() if not isinstance(handle, Fit)}
    if layout.legend_by_column:
        _add_column_legends(grid[0], layout.panel_width)
        shared = {label: handle for label, handle in shared.items() if label in KINDS_OF_MARK}

    columns = _count_columns(shared, figure.get_figwidth())
    rows = math.ceil(len(shared) / columns)
    figure.set_figheight(figure.get_figheight() + _ROW_HEIGHT * rows)
    _add_legend(figure, shared, fontsize="small", loc="outside upper center", ncols=columns)


def add_panel_legends(axes: Sequence[Axes], *, framed: bool) -> None:
    """Give each Axes a legend of the marks that no earlier one explains."""
    for ax, entries in zip(axes, _new_entries(axes), strict=True):
        has_long_labels = any(isinstance(handle, Fit) for handle in entries.values())
        _add_legend(ax, entries, fontsize="x-small" if has_long_labels else "small", frameon=framed)


def _add_column_legends(top_row: Sequence[Axes], panel_width: float) -> None:
    for ax, entries in zip(top_row, _new_entries(top_row), strict=True):
        curves = {label: handle for label, handle in entries.items() if label not in KINDS_OF_MARK}
        _add_legend(
            ax,
            curves,
            fontsize="x-small",
            ncols=_count_columns(curves, 1.2 * panel_width),
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            columnspacing=1,
        )


def _add_legend(host: Axes | Figure, entries: Entries, *, frameon: bool = False, **options: Any) -> None:
    if entries:
        host.legend(entries.values(), entries.keys(), frameon=frameon, **options)


def _entries(*axes: Axes) -> Entries:
    """A handle for each label on the Axes, with the kinds of mark last."""
    entries: Entries = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        for handle, label in zip(handles, labels, strict=True):
            first_handle = entries.setdefault(label, handle)
            looks_different = type(first_handle) is not type(handle)
            if label in KINDS_OF_MARK and looks_different:  # A band and bars can mean the same, and both are shown.
                entries.setdefault(f"{label} ", handle)
    ordered = sorted(entries, key=lambda label: label.strip() in KINDS_OF_MARK)
    return {label: entries[label] for label in ordered}


def _new_entries(axes: Sequence[Axes]) -> list[Entries]:
    """For each Axes, the entries that no earlier one has."""
    new_entries = []
    seen: set[str] = set()
    for ax in axes:
        entries = _entries(ax)
        new_entries.append({label: handle for label, handle in entries.items() if label not in seen})
        seen.update(entries)
    return new_entries


def _count_columns(entries: Entries, inches: float) -> int:
    """The fewest columns that give a legend as few rows as its width allows."""
    widths = [_HANDLE_WIDTH + _LETTER_WIDTH * len(label.replace("$", "")) for label in entries]
    for columns in range(len(widths), 1, -1):
        total_width = sum(column.max() for column in np.array_split(widths, columns))
        if total_width <= inches:
            rows = math.ceil(len(widths) / columns)
            return math.ceil(len(widths) / rows)
    return 1
