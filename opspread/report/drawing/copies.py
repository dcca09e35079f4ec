"""The figure "copies": where the copies of a circuit lie on a device, and what each of them measured."""

import json
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator, PercentFormatter

from opspread.base.errors import InputError
from opspread.model.origins import PACKING_ID, map_label
from opspread.report import labels
from opspread.report.drawing.graph_positions import positions
from opspread.report.drawing.layouts import MOST_PANELS, Layout, Panel, Request
from opspread.report.drawing.slices import evenly_spaced
from opspread.report.drawing.styles import COLOURS, MEASURED, NEUTRAL
from opspread.report.restoring import has_foreign_map

if TYPE_CHECKING:
    import xarray as xr

_IDLE = "#cfcfcf"
_POINTS_ACROSS = 230  # of the map, in which the marks of the qubits must find room
_LARGEST_MARK = 16  # points


def has_map(result: "xr.Dataset") -> bool:
    """Whether the attributes say where the copies lie, and the result's label bears them out."""
    is_labelled = PACKING_ID in result.data_vars and map_label(result.attrs, PACKING_ID) is not None
    return is_labelled and not has_foreign_map(result, PACKING_ID)


def copies_layout(request: Request) -> Layout:
    """The map with the weights of the last time, and beside it the copies' results if there are any."""
    data, *others = request.results.values()
    has_results = "copy_length" in data and bool(data.copy_length.notnull().any())
    if others or (has_results and not set(data.copy_length.dims) <= {"time", "copy"}):
        raise InputError('The figure "copies" shows one run. Draw each by itself.')
    if request.variables:
        raise InputError('The figure "copies" shows the weights and the mean length, and takes no `variable`.')
    if not has_results:
        data = data.drop_vars("copy_weight", errors="ignore")
        return Layout([[partial(_draw_map, data=data)]], panel_width=4.6, panel_height=4.2)
    data = data.expand_dims([axis for axis in ("time", "copy") if axis not in data.dims]).sortby("time")
    for axis in ("time", "copy"):  # A join fills in the times and the copies that only other runs have.
        data = data.dropna(axis, how="all", subset=["copy_length"])
    panels: list[Panel] = [partial(_draw_map, data=data.isel(time=-1)), partial(_draw_lengths, data=data)]
    return Layout([panels[: request.room]], panel_width=4.8, panel_height=4.2)


def _draw_map(ax: Axes, data: "xr.Dataset") -> None:
    """A copy bears its number on its busiest qubit. One that was dropped is drawn in red outline."""
    couplers = np.array(json.loads(data.attrs["device_couplers"]))
    qubits_of = dict(enumerate(json.loads(data.attrs["copy_qubits"]), 1))
    points = positions(max(couplers.max(), *map(max, qubits_of.values())) + 1, couplers)
    xy = np.column_stack([points.real, points.imag])
    mark = min(_LARGEST_MARK, 0.9 * _POINTS_ACROSS / (np.ptp(xy, axis=0).max() + 1))
    ax.add_collection(LineCollection(list(xy[couplers]), colors=_IDLE, linewidths=1, zorder=1))
    ax.scatter(points.real, points.imag, s=(mark / 3) ** 2, color=_IDLE, zorder=1)

    title = labels.joined(str(data.attrs.get("backend", "")), f"copies: {len(qubits_of)}")
    colour_of = dict.fromkeys(qubits_of, colormaps["viridis_r"](0.7))
    dropped = []
    if "copy_weight" in data:
        numbers = data["copy"].values.tolist()
        scale = ScalarMappable(Normalize(0, float(data.copy_weight.max())), "viridis_r")
        colour_of = dict(zip(numbers, map(tuple, scale.to_rgba(data.copy_weight.values)), strict=True))
        dropped = data["copy"].values[data.copy_dropped.values.astype(bool)].tolist()
        label = f"weight at $t$ = {data.time.item():g}"
        ax.figure.colorbar(scale, ax=ax, label=label, shrink=0.8, format=PercentFormatter(1, decimals=0))
    for number, colour in colour_of.items():
        qubits = qubits_of[number]
        face, edge = ("white", MEASURED) if number in dropped else (colour, colour)
        own_couplers = couplers[np.isin(couplers, qubits).all(axis=1)]
        ax.add_collection(LineCollection(list(xy[own_couplers]), colors=[edge], linewidths=mark / 3, zorder=2))
        ax.scatter(points[qubits].real, points[qubits].imag, s=mark**2, color=face, edgecolors=[edge], zorder=3)
        is_dark = number not in dropped and np.mean(colour[:3]) < 0.5
        ink = "white" if is_dark else "black"
        x, y = xy[qubits[0]]
        ax.text(x, y, str(number), color=ink, fontsize=0.62 * mark, ha="center", va="center_baseline")
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.set_title(title, fontsize="medium")


def _draw_lengths(ax: Axes, data: "xr.Dataset") -> None:
    """Each copy's own mean length, over a band for the result of all."""
    numbers = data["copy"].values
    for colour, index in zip(COLOURS, evenly_spaced(data.sizes["time"], MOST_PANELS), strict=False):
        at = data.isel(time=index)
        lengths, dropped = at.copy_length.values, at.copy_dropped.values.astype(bool)
        label = f"$t$ = {at.time.item():g}"
        ax.errorbar(numbers, lengths, at.copy_length_error.values, fmt="o", color=colour, markersize=4, label=label)
        if "length" in at and "length_error" in at:
            mean, error = at.length.item(), at.length_error.item()
            ax.axhspan(mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
        if dropped.any():
            ax.plot(numbers[dropped], lengths[dropped], "x", color=MEASURED, markersize=9, label="dropped", zorder=3)
    ax.fill_between([], [], color=NEUTRAL, alpha=0.2, linewidth=0, label="all copies")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="copy", ylabel=labels.quantity("length"))
