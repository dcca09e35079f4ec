"""The figure "collapse": time averages against L, against the next parameter, and over ln L."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from opspread.model.origins import LABELS
from opspread.model.variables import FLAGS
from opspread.report.averages import averaged, time_average
from opspread.report.drawing.curves import draw_series
from opspread.report.drawing.layouts import (
    MOST_CURVES,
    Layout,
    Request,
    choose_variables,
    common_to_all,
    fit_to_rows,
    held_by_all,
)
from opspread.report.drawing.slices import cut_slices, parameter_axes
from opspread.report.drawing.styles import assign_styles

if TYPE_CHECKING:
    import xarray as xr

_QUANTITIES = ("length", "mass")


class _Column(NamedTuple):
    results: dict[str, "xr.Dataset"]
    along: str
    divisor: str = ""  # as the label of the y axis shows it


def collapse_layout(request: Request) -> Layout:
    """A row for each quantity. Where the Axes are too few, the first columns are left out."""
    names = choose_variables(request, held_by_all(request, _QUANTITIES), default=_QUANTITIES)
    names = fit_to_rows(request, names)
    means = {label: averaged(time_average(data)) for label, data in request.results.items()}
    parameter = _next_parameter(means)
    scaled = {label: _divide_by_log_sites(data) for label, data in means.items()}

    columns = [_Column(means, "sites")]
    if parameter != "sites":
        columns.append(_Column(means, parameter))
    columns.append(_Column(scaled, parameter, divisor=r" / $\ln L$"))
    if request.room and request.room < len(names) * len(columns):
        kept = max(1, request.room // len(names))
        columns = columns[-kept:]

    rows = []
    for name in names:
        rows.append([partial(_draw_panel, name=name, column=column, colour=request.colour) for column in columns])
    return Layout(rows, panel_width=3.7, panel_height=3.1, legend_by_column=True)


def _draw_panel(ax: Axes, name: str, column: _Column, colour: Any) -> None:
    slices = cut_slices(column.results, column.along, MOST_CURVES)
    for part, style in zip(slices, assign_styles(ax, slices, colour), strict=True):
        draw_series(ax, part.data, name, column.along, style)
    ax.set_ylabel(f"time-averaged {name}{column.divisor}")


def _next_parameter(results: dict[str, "xr.Dataset"]) -> str:
    """The disorder, or else the first numeric parameter that all results have, or else the size itself."""
    shared = common_to_all(_numeric_parameters(data) for data in results.values())
    if "disorder" in shared:
        return "disorder"
    return shared[0] if shared else "sites"


def _numeric_parameters(data: "xr.Dataset") -> list[str]:
    return [axis for axis in parameter_axes(data, "sites") if data[axis].dtype.kind in "iuf"]


def _divide_by_log_sites(data: "xr.Dataset") -> "xr.Dataset":
    quantities = [name for name in data.data_vars if name not in (*FLAGS, *LABELS, "realizations")]
    return data.assign({name: data[name] / np.log(data.sites) for name in quantities})
