"""Cutting results into the slices that get a curve or a panel each."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from opspread.model.origins import LABELS
from opspread.model.variables import FLAGS
from opspread.report import labels
from opspread.report.drawing.layouts import FORMS, Request
from opspread.report.drawing.origins import by_origin
from opspread.report.ensembles import finished
from opspread.report.repeats import without_worse_copies

if TYPE_CHECKING:
    import xarray as xr

_FOR_LABELS = ("shots", "solved_by", "window_sites", "realizations")
_FOR_REPEATED_TIMES = "discarded_weight"


class Slice(NamedTuple):
    """One result at one point of its parameters."""

    label: str  # of the result
    captions: list[str]  # of the point, starting with that of the longest axis
    data: "xr.Dataset"

    @property
    def name(self) -> str:
        return labels.joined(self.label, *self.captions)


def cut_slices(results: dict[str, "xr.Dataset"], along: str, most: int | None) -> list[Slice]:
    """The points that hold data, thinned evenly to about `most`. Each slice keeps the axis `along`."""
    slices = []
    for label, data in results.items():
        axes = sorted(parameter_axes(data, along), key=lambda axis: -data.sizes[axis])
        numbered = data.assign_coords({axis: data[axis] for axis in axes})  # A join may leave an axis without labels.
        points = _points_with_data(numbered, axes)
        share = max(1, most // len(results)) if most else len(points)
        for index in evenly_spaced(len(points), share):
            captions = [labels.caption(points[index], axis) for axis in axes]
            for origin, part in by_origin(points[index]).items():
                slices.append(Slice(label, [*captions, origin] if origin else captions, without_worse_copies(part)))
    return slices


def slices_against_time(request: Request, names: Sequence[str], most: int | None, *, logarithmic: bool) -> list[Slice]:
    """Slices with what it takes to draw `names`, and with the times that the axis can show."""
    results = {}
    for label, data in request.results.items():
        needed = keep_needed(data, names)
        if logarithmic:
            needed = at_positive_times(needed)
        results[label] = needed
    return cut_slices(results, "time", most)


def needs_log_time(request: Request) -> bool:
    """Whether the axis of time is logarithmic: for a fit, or for uneven times that span a wide range."""
    if request.fit is not None:
        return True
    return any(_has_log_spacing(data) for data in request.results.values())


def at_positive_times(data: "xr.Dataset") -> "xr.Dataset":
    return data.isel(time=(data.time > 0).values)


def evenly_spaced(count: int, most: int) -> list[int]:
    """At most `most` of `count` indices. The last is always among them."""
    places = np.linspace(count - 1, 0, min(count, most))
    return np.unique(places.round().astype(int)).tolist()


def parameter_axes(data: "xr.Dataset", along: str) -> list[Any]:
    """The axes of a sweep's parameters, other than `along`."""
    return [axis for axis in finished(data).dims if axis not in ("time", "realization", along)]


def keep_needed(data: "xr.Dataset", names: Sequence[str]) -> "xr.Dataset":
    """Keep the variables that it takes to draw `names`, as averaging the others would only cost time."""
    needed = {*FLAGS, *LABELS, *_FOR_LABELS, _FOR_REPEATED_TIMES}
    for form, name in itertools.product(FORMS, ("length", *names)):
        variable = form + name
        needed |= {variable, f"{variable}_error", f"{variable}_systematic"}
    kept = [name for name in data.data_vars if name in needed]
    return data[sorted(kept, key=lambda name: name not in names)]  # Without `length`, the first shows what is finished.


def _points_with_data(data: "xr.Dataset", axes: list[Any]) -> list["xr.Dataset"]:
    points = []
    for place in np.ndindex(*(data.sizes[axis] for axis in axes)):
        point = data.isel(dict(zip(axes, place, strict=True)))
        if finished(point).any():
            points.append(point)
    return points


def _has_log_spacing(data: "xr.Dataset") -> bool:
    times = np.unique(data.time[data.time > 0])
    if len(times) <= 2:
        return False
    is_wide = times[-1] > 30 * times[0]
    is_uneven = np.ptp(np.diff(times)) > times[0]
    return bool(is_wide and is_uneven)
