"""The figure "histograms": distributions at a few times, computed ones as bars and shots as dots."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.container import BarContainer
from matplotlib.ticker import MaxNLocator

from opspread.base.arrays import Ints
from opspread.base.errors import InputError
from opspread.model.origins import REFERENCE_STATES_ID, STATES_ID
from opspread.report import labels
from opspread.report.averages import averaged
from opspread.report.drawing.curves import DOUBTS, label_of_bars
from opspread.report.drawing.layouts import (
    DISTRIBUTIONS,
    FORMS,
    MOST_PANELS,
    Layout,
    Request,
    choose_variables,
    fit_to_rows,
    held_by_all,
)
from opspread.report.drawing.origins import is_run
from opspread.report.drawing.slices import cut_slices, evenly_spaced, keep_needed
from opspread.report.drawing.styles import COLOURS, MARKERS, MEASURED, NEUTRAL, RAW, REFERENCE

if TYPE_CHECKING:
    import xarray as xr

_BAR_FILL = "#c6d4e3"
_LEAST_VISIBLE = 1e-5  # a probability


class _Column(NamedTuple):
    """The results at one point and one time, by their labels."""

    title: str
    results: dict[str, "xr.Dataset"]
    source: str = ""  # what the legend calls computed values that have no label, if not by their solver


class _Extent(NamedTuple):
    """What the panels of one row must show."""

    last_bin: int
    top: float


class _Look(NamedTuple):
    """What tells one result's histogram from others in the same panel."""

    label: str
    colour: Any  # None gives the bars, the raw values and the final ones a colour each
    turn: int  # how many histograms the Axes held before


def histograms_layout(request: Request) -> Layout:
    """A row for each variable, and a column for each point and time. Results that are compared share their panels."""
    known = held_by_all(request, DISTRIBUTIONS)
    names = choose_variables(request, known, default=("p_length", "p_mass")) or known[:1]
    if not names:
        raise InputError("These results have no distribution in common.")
    names = fit_to_rows(request, names)
    points = _means_by_point(request, names)
    most_columns = request.room // len(names) if request.room else MOST_PANELS
    times_per_point = max(1, most_columns // len(points))
    columns = []
    for caption, results in points.items():
        columns += _columns_of_point(caption, results, times_per_point)
    columns = _with_solvers_in_titles(columns)

    def draw_panel(ax: Axes, name: str, column: _Column, extent: _Extent) -> None:
        for label, data in column.results.items():
            _draw_histogram(ax, data, name, extent.last_bin, _next_look(ax, label, request.colour), column.source)
        ax.set_ylim(0, 1.08 * max(extent.top, ax.dataLim.ymax))
        if name == names[0] or request.room:  # A user's Axes need not stand under one another.
            ax.set_title(column.title, fontsize="medium")

    rows = []
    for name in names:
        extent = _extent(columns, name)
        rows.append([partial(draw_panel, name=name, column=column, extent=extent) for column in columns])
    return Layout(rows, panel_width=2.7, panel_height=2.1, shares_y=True)


def _means_by_point(request: Request, names: list[str]) -> dict[str, dict[str, "xr.Dataset"]]:
    """The disorder means at their finished times, by the caption of the point and then by the label of the result."""
    results = {}
    for label, data in request.results.items():
        needed = keep_needed(data, names)
        results[label] = needed if "time" in needed.dims else needed.expand_dims("time")

    most = None if request.room else MOST_PANELS * len(results)
    points: dict[str, dict[str, xr.Dataset]] = {}
    for part in cut_slices(results, "time", most):
        finished = averaged(part.data).dropna("time", how="all", subset=names[:1])
        point = points.setdefault(labels.joined(*part.captions), {})
        point[part.label] = finished.drop_duplicates("time").sortby("time")
    return points


def _columns_of_point(caption: str, results: dict[str, "xr.Dataset"], count: int) -> list[_Column]:
    """Up to `count` columns, at times that all the results have."""
    first = next(iter(results.values()))
    shared_times = []
    for time in first.time.values:
        if all(_places_of(time, data).size for data in results.values()):
            shared_times.append(time)
    if not shared_times:
        raise InputError("Histograms are compared at equal times, but these results have no time in common.")

    columns = []
    for index in evenly_spaced(len(shared_times), count):
        time = shared_times[index]
        at_time = {label: data.isel(time=_places_of(time, data)[0]) for label, data in results.items()}
        columns.append(_Column(_title(caption, time, at_time), at_time))
    return columns


def _with_solvers_in_titles(columns: list[_Column]) -> list[_Column]:
    """All panels draw a result alike, so a legend could not tell which solver gave which of them."""
    if any("" not in column.results or is_run(column.results[""]) for column in columns):
        return columns
    sources = [labels.source(column.results[""]) for column in columns]
    if len(set(sources)) == 1:
        return columns
    return [
        column._replace(title=f"{column.title}\n{source}", source="computed")
        for column, source in zip(columns, sources, strict=True)
    ]


def _places_of(time: float, data: "xr.Dataset") -> Ints:
    return np.flatnonzero(np.isclose(data.time, time, rtol=1e-9, atol=0, equal_nan=True))


def _title(caption: str, time: float, results: dict[str, "xr.Dataset"]) -> str:
    """A line each for the point, the time and every doubt. Counts that came without a time have NaN for it."""
    lines = [caption] if caption else []
    if not np.isnan(time):
        lines.append(f"$t$ = {time:.4g}")
    for label, data in results.items():
        for flag, doubt in DOUBTS.items():
            if flag in data and (data[flag] > 0).any():
                lines.append(f"{label}: {doubt.label}" if label else doubt.label)
    return "\n".join(lines)


def _extent(columns: list[_Column], name: str) -> _Extent:
    """One bin past the last that holds anything, and the top of the highest error bar."""
    last_bins = []
    tops = []
    for column in columns:
        for data in column.results.values():
            variables = [form + name for form in FORMS if form + name in data]
            for variable in variables:
                heights = data[variable].values
                errors = np.nan_to_num(data.get(f"{variable}_error", 0))
                last_bins.append(np.flatnonzero(heights > _LEAST_VISIBLE).max(initial=0))
                tops.append(np.nan_to_num(heights + errors).max())
    return _Extent(int(max(last_bins)) + 1, max(tops))


def _next_look(ax: Axes, label: str, colour: Any) -> _Look:
    bars = {container.get_label() for container in ax.containers if isinstance(container, BarContainer)}
    turn = len(bars)
    if not bars and ax.containers:  # Shots without a reference have only dots.
        turn = 1
    if turn and not colour:
        colour = COLOURS[turn % len(COLOURS)]
    return _Look(label, colour, turn)


def _draw_histogram(ax: Axes, data: "xr.Dataset", name: str, last_bin: int, look: _Look, source: str) -> None:
    """Draw a distribution at one time: the computed one as bars, with any shots over it."""
    [axis] = data[name].dims
    data = data.isel({axis: slice(last_bin + 1)})
    measured = name if is_run(data) else f"measured_{name}"
    has_shots = measured in data

    computed = f"reference_{name}"
    if computed in data:
        _draw_bars(ax, data[computed], labels.joined(look.label, labels.SAME_GATES), look)
    elif not is_run(data):
        computed = name
        _draw_bars(ax, data[computed], look.label or source or labels.source(data), look)
    is_sampled = STATES_ID in data or REFERENCE_STATES_ID in data
    if not has_shots or (is_sampled and computed != measured):
        _draw_spread(ax, data, computed, look)

    raw = f"raw_{name}"
    if raw in data:
        fill = "none" if look.colour else RAW
        _draw_dots(ax, data, raw, "raw", look, fmt="s", color=look.colour or RAW, mfc=fill)
    if has_shots:
        origin = "mitigated" if raw in data else "shots"
        marker = MARKERS[2 * look.turn % len(MARKERS)]
        _draw_dots(ax, data, measured, origin, look, fmt=marker, color=look.colour or MEASURED)

    ax.set(xlabel=labels.bins(name), ylabel=labels.quantity(name))
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))


def _bins(distribution: "xr.DataArray") -> "xr.DataArray":
    [axis] = distribution.dims
    return distribution[axis]


def _draw_bars(ax: Axes, distribution: "xr.DataArray", label: str, look: _Look) -> None:
    """Over an earlier histogram, the bars are narrower outlines, so that both show."""
    filling: dict[str, Any]
    if look.turn:
        filling = {"fill": False, "linewidth": 1.2}
    else:
        filling = {"facecolor": to_rgba(look.colour, 0.3) if look.colour else _BAR_FILL, "linewidth": 0.6}
    width = 0.8 * 0.7**look.turn
    ax.bar(_bins(distribution), distribution, width, edgecolor=look.colour or REFERENCE, label=label, **filling)


def _draw_spread(ax: Axes, data: "xr.Dataset", variable: str, look: _Look) -> None:
    spread = data.get(f"{variable}_error")
    if spread is None or not (spread > 1e-12).any():
        return
    ax.errorbar(
        _bins(data[variable]) + 0.1 * look.turn,
        data[variable],
        spread,
        label=labels.joined(look.label, label_of_bars(data)),
        fmt="none",
        color=look.colour or NEUTRAL,
        capsize=2,
        linewidth=1,
    )


def _draw_dots(ax: Axes, data: "xr.Dataset", variable: str, origin: str, look: _Look, **symbol: Any) -> None:
    ax.errorbar(
        _bins(data[variable]) + 0.15 * look.turn,
        data[variable],
        data.get(f"{variable}_error"),
        label=labels.joined(look.label, origin),
        markersize=3.5,
        capsize=2,
        linewidth=1,
        **symbol,
    )
