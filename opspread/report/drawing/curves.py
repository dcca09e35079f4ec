"""Curves and dots, with their errors, fits and marks of doubt."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from opspread.base.arrays import Floats
from opspread.report import labels
from opspread.report.drawing.origins import is_run
from opspread.report.drawing.styles import MEASURED, NEUTRAL, RAW, REFERENCE, Curve, Style
from opspread.report.wording import with_error

if TYPE_CHECKING:
    import xarray as xr


class Doubt(NamedTuple):
    """The mark on a point that one of a result's flags calls into question."""

    label: str
    marker: str
    size: int
    filled_marker: str  # shows against a heat map


DOUBTS = {
    "doubtful": Doubt("not converged", marker="x", size=5, filled_marker="X"),
    "too_noisy": Doubt("too noisy", marker="+", size=10, filled_marker="P"),
}
_SPREAD_LABEL = "standard error over the chains"
_ERROR_LABEL = "error bar"
KINDS_OF_MARK = (_SPREAD_LABEL, _ERROR_LABEL, *(doubt.label for doubt in DOUBTS.values()))
"""The entries of a legend that explain a kind of mark, and not one curve."""

_LINE_WIDTH = 1.3
_FEWEST_MARKS = 6
_MOST_MARKS = 14
_DOTS: dict[str, Any] = {"linestyle": "", "markersize": 3.5, "capsize": 1.5, "linewidth": 0.9}


class Fit(Line2D):
    """A fitted line. Its label holds numbers, and so belongs to its own panel."""


def draw_series(ax: Axes, data: "xr.Dataset", name: str, along: str, style: Style) -> None:
    """Draw all that a result holds of one quantity: computed values as a line, and shots as dots."""
    if is_run(data):
        _draw_run(ax, data, name, along, style)
    else:
        _draw_solve(ax, data, name, along, style)
    ax.set(xlabel=labels.axis_name(data, along), ylabel=labels.quantity(name))


def draw_fit(ax: Axes, fit: "xr.Dataset", times: Floats, style: Style) -> None:
    """Draw the result of `fit_log`, across the times that it was fitted to."""
    slope = float(fit.slope)
    intercept = float(fit.intercept)
    times = np.geomspace(times.min(), times.max(), 50)

    slope_text = with_error(slope, float(fit.slope_error)) if fit.slope_error > 0 else f"{slope:.3g}"
    if "±" in slope_text:
        slope_text = f"({slope_text})"
    label = f"{labels.joined(style.label, 'fit')}: {slope_text} ln $t$ + {intercept:.3g}"

    gap = 1.2 if style.line == "-" else 2.6  # Wider gaps tell the fit from a curve that is itself broken.
    line = Fit(
        times,
        slope * np.log(times) + intercept,
        color="black" if style.crowd == 1 else style.colour,
        linestyle=(0, (1, gap)),
        linewidth=2,
        label=label.replace("+ -", "− "),
        zorder=4,
    )
    ax.add_line(line)
    ax.autoscale_view()


def _draw_solve(ax: Axes, data: "xr.Dataset", name: str, along: str, style: Style) -> None:
    """Draw computed values, and the shots that a sweep may hold beside them."""
    label = style.label or labels.source(data)
    _draw_line(ax, data, name, along, replace(style, label=label))
    _cross_out(ax, data, name, along, "doubtful")

    measured = f"measured_{name}"
    if measured in data:
        _draw_dots(ax, data, measured, along, color=style.colour, marker=style.marker)
        _explain_bars(ax, "shots", marker="o")
        _cross_out(ax, data, measured, along, "too_noisy")


def _draw_run(ax: Axes, data: "xr.Dataset", name: str, along: str, style: Style) -> None:
    """Draw a run's reference, its raw values and its final ones. Beside other results, all three share a colour."""
    has_own_colours = style.colour == MEASURED

    reference = f"reference_{name}"
    if reference in data:
        label = labels.joined(style.label, labels.SAME_GATES)
        colour = REFERENCE if has_own_colours else style.colour
        with_its_bar = [each for each in (reference, f"{reference}_error") if each in data]
        _draw_line(ax, data[with_its_bar], reference, along, Style(label, colour, style.line))

    raw = f"raw_{name}"
    if raw in data:
        label = labels.joined(style.label, "raw")
        if has_own_colours:
            _draw_dots(ax, data, raw, along, label=label, color=RAW, marker="s")
        else:
            _draw_dots(ax, data, raw, along, label=label, color=style.colour, marker=style.marker, mfc="none")

    origin = "mitigated" if raw in data else "shots"
    label = labels.joined(style.label, origin, labels.chains(data))
    _draw_dots(ax, data, name, along, color=style.colour, marker=style.marker, label=label)
    _cross_out(ax, data, name, along, "too_noisy")


def _points(data: "xr.Dataset", name: str, along: str) -> tuple[Floats, Floats, Floats]:
    """The position, the value and the error of each point that has a value, from left to right."""
    x = data[along].values
    mean = data[name].values
    error = data[f"{name}_error"].values if f"{name}_error" in data else np.full(len(x), np.nan)
    order = np.argsort(x, kind="stable")
    order = order[~np.isnan(mean[order])]
    return x[order], mean[order], error[order]


def _draw_dots(ax: Axes, data: "xr.Dataset", name: str, along: str, **look: Any) -> None:
    x, mean, error = _points(data, name, along)
    ax.errorbar(x, mean, error, zorder=3, **_DOTS, **look)


def _draw_line(ax: Axes, data: "xr.Dataset", name: str, along: str, style: Style) -> None:
    """A lone curve has a band. Bands that overlap cannot be read, so several take turns with symbols and bars."""
    x, mean, error = _points(data, name, along)
    is_alone = style.crowd == 1 and along == "time" and len(x) > 1
    marked = _marked_points(len(x), along, style)

    curve = Curve(x, mean, color=style.colour, linestyle=style.line, linewidth=_LINE_WIDTH, label=style.label)
    if not is_alone:
        curve.set(marker=style.marker, markevery=marked, markersize=4.5, markerfacecolor="none", markeredgewidth=0.9)
    _broaden_hidden_curves(ax, x, mean)
    ax.add_line(curve)
    ax.autoscale_view()

    has_errors = (error > 1e-12).any()
    if not has_errors:
        return
    label = label_of_bars(data)
    if is_alone:
        ax.fill_between(x, mean - error, mean + error, color=style.colour, alpha=0.2, linewidth=0, label=label)
    else:
        ax.errorbar(x[marked], mean[marked], error[marked], color=style.colour, elinewidth=0.7, **_DOTS)
        _explain_bars(ax, label)


def label_of_bars(data: "xr.Dataset") -> str:
    """What the bars on computed values stand for."""
    return _SPREAD_LABEL if "realizations" in data else _ERROR_LABEL


def _marked_points(count: int, along: str, style: Style) -> slice:
    """The points that get a symbol. Against time, each curve starts at another point, so that few symbols overlap."""
    step = 1
    if along == "time":
        step_for_turns = min(style.crowd, count // _FEWEST_MARKS)
        step = max(1, step_for_turns, count // _MOST_MARKS)
    shift_per_turn = max(1, step // style.crowd)
    first = style.turn * shift_per_turn % step
    return slice(first, None, step)


def _explain_bars(ax: Axes, label: str, **look: Any) -> None:
    """Put an error bar in the legend, and none on the Axes."""
    ax.errorbar([np.nan], [np.nan], [np.nan], color=NEUTRAL, label=label, **_DOTS, **look)


def _broaden_hidden_curves(ax: Axes, x: Floats, mean: Floats) -> None:
    """Broaden the curves that a new one would hide for most of its way, so that they show on either side of it."""
    if len(x) < 2:
        return
    curves = [line for line in ax.lines if isinstance(line, Curve)]
    for curve in curves:
        old_x, old_mean = np.asarray(curve.get_data(), float)
        gaps = np.abs(np.interp(old_x, x, mean, left=np.nan, right=np.nan) - old_mean)
        full_range = np.ptp(np.r_[old_mean, mean])
        shared_points = np.count_nonzero(np.isfinite(gaps))
        hidden_points = np.count_nonzero(gaps <= 0.02 * full_range)
        if shared_points > 1 and hidden_points > 0.8 * shared_points:
            curve.set(linewidth=curve.get_linewidth() + 2.6, alpha=0.45)


def _cross_out(ax: Axes, data: "xr.Dataset", name: str, along: str, flag: str) -> None:
    if flag not in data:
        return
    flagged = data[flag].values > 0
    if not flagged.any():
        return
    doubt = DOUBTS[flag]
    ax.plot(
        data[along].values[flagged],
        data[name].values[flagged],
        doubt.marker,
        color="black",
        markersize=doubt.size,
        markeredgewidth=0.7,
        label=doubt.label,
        zorder=5,
    )
