"""The figure "growth": a panel for each quantity, against time."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from opspread.base.arrays import Floats
from opspread.base.errors import InputError
from opspread.model.origins import LABELS
from opspread.report.averages import averaged
from opspread.report.drawing.curves import draw_fit, draw_series
from opspread.report.drawing.layouts import MOST_CURVES, Layout, Request, choose_variables, common_to_all
from opspread.report.drawing.slices import at_positive_times, needs_log_time, slices_against_time
from opspread.report.drawing.styles import assign_styles
from opspread.report.ensembles import finished
from opspread.report.fits import fit_log

if TYPE_CHECKING:
    import xarray as xr


class _FittedLine(NamedTuple):
    fit: "xr.Dataset"
    times: Floats  # those that entered the fit


def growth_layout(request: Request) -> Layout:
    """A row of panels, each with a curve for every result and point."""
    names = _variables(request)
    logarithmic = needs_log_time(request)
    slices = slices_against_time(request, names, MOST_CURVES, logarithmic=logarithmic)
    means = [averaged(part.data) for part in slices]
    fits = {}
    if request.fit:  # This comes before any drawing, so that a fit that fails leaves no half-drawn figure.
        start, stop = request.fit
        for name in names:
            fits[name] = [_fit_line(part.data, name, start, stop) for part in slices]

    def draw_panel(ax: Axes, name: str) -> None:
        if logarithmic:
            _use_log_time(ax, np.concatenate([mean.time.values for mean in means]))
        for index, style in enumerate(assign_styles(ax, slices, request.colour)):
            mean = means[index]
            if ax.get_xscale() == "log":  # A user's Axes may have come that way.
                mean = at_positive_times(mean)
            draw_series(ax, mean, name, "time", style)
            if fits:
                line = fits[name][index]
                draw_fit(ax, line.fit, line.times, style)

    row = [partial(draw_panel, name=name) for name in names]
    return Layout([row], panel_width=3.6, panel_height=3.2)


def _variables(request: Request) -> list[str]:
    """The quantities to draw. Where the Axes are too few for the default ones, the entanglement goes first."""
    known = common_to_all(_scalars(data) for data in request.results.values())
    names = choose_variables(request, known, default=("entanglement", "length", "mass")) or known[:1]
    if not names:
        raise InputError("The growth needs a variable with one number for each time, such as `length`.")
    lacks_room = request.room is not None and request.room < len(names)
    if lacks_room and not request.variables:
        names = [name for name in names if name != "entanglement"]
        return names[: request.room]
    return names


def _scalars(data: "xr.Dataset") -> list[str]:
    """The variables that have one number for each time."""
    axes = set(finished(data).dims)
    numbers = {str(name): array for name, array in data.items() if array.dtype.kind in "iuf" and name not in LABELS}
    return [name for name, array in numbers.items() if set(array.dims) == axes]


def _fit_line(data: "xr.Dataset", name: str, start: float, stop: float | None) -> _FittedLine:
    data = data.dropna("time", how="all", subset=[name])
    fit = fit_log(data, name, start=start, stop=stop)
    times = data.time.values
    last = np.inf if stop is None else stop
    return _FittedLine(fit, times[(times >= start) & (times <= last)])


def _use_log_time(ax: Axes, times: Floats) -> None:
    """Make time logarithmic. Over a short range, matplotlib's own labels would run into each other."""
    ax.set_xscale("log")
    if times.max() < 30 * times.min():
        has_many_ticks = times.max() > 5 * times.min()
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if has_many_ticks else "all"))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
