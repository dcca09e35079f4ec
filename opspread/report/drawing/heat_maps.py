"""The figures "light_cone" and "otoc": a variable against position and time."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from opspread.base.arrays import Floats
from opspread.base.errors import InputError
from opspread.report import labels
from opspread.report.averages import averaged
from opspread.report.drawing.curves import DOUBTS
from opspread.report.drawing.layouts import DISTRIBUTIONS, MOST_PANELS, Layout, Request, choose_variables, held_by_all
from opspread.report.drawing.slices import needs_log_time, slices_against_time

if TYPE_CHECKING:
    import xarray as xr


class _Map(NamedTuple):
    title: str
    data: "xr.Dataset"


def light_cone_layout(request: Request) -> Layout:
    """A panel for each point, with a logarithmic scale of colours."""
    known = held_by_all(request, ("density", *DISTRIBUTIONS))
    names = choose_variables(request, known, default=["density"])
    if len(names) > 1:
        raise InputError(f"A light cone shows one variable, not {len(names)}. Draw each by itself.")
    logarithmic = needs_log_time(request)
    most = None if request.room else MOST_PANELS
    slices = slices_against_time(request, names, most, logarithmic=logarithmic)
    row = [_Map(part.name, averaged(part.data)) for part in slices]
    return _layout([row], names[0], LogNorm(1e-4, 1), logarithmic=logarithmic, extend="min")


def otoc_layout(request: Request) -> Layout:
    """A row for each point and a column for each Pauli. With room for one of them, it is Z."""
    choose_variables(request, ["otoc"], default=["otoc"])  # This refuses any other variable.
    logarithmic = needs_log_time(request)
    most = None if request.room else MOST_PANELS
    slices = slices_against_time(request, ["otoc"], most, logarithmic=logarithmic)

    rows = []
    for part in slices:
        row = _maps_by_pauli(part.name, averaged(part.data))
        if request.room == len(slices):
            row = row[-1:]
        rows.append(row)
    maps = [heat_map for row in rows for heat_map in row]
    has_all_paulis = all(len(row) >= 3 for row in rows)
    if not has_all_paulis:
        rows = [maps]

    lowest = min(float(heat_map.data.otoc.min()) for heat_map in maps)
    bottom = min(max(lowest, -1), 0)
    return _layout(rows, "otoc", Normalize(bottom, 1), logarithmic=logarithmic)


def _maps_by_pauli(name: str, mean: "xr.Dataset") -> list[_Map]:
    parts = [mean]
    if "pauli" in mean.dims:
        parts = [mean.sel(pauli=pauli) for pauli in mean.pauli.values]
    return [_Map(labels.joined(name, f"$P = {part.pauli.item()}$"), part) for part in parts]


def _layout(rows: list[list[_Map]], name: str, norm: Normalize, *, logarithmic: bool, **colour_bar: Any) -> Layout:
    def draw_panel(ax: Axes, heat_map: _Map) -> QuadMesh:
        ax.set_title(heat_map.title, fontsize="medium")
        return _draw_heat_map(ax, heat_map.data, name, norm, logarithmic=logarithmic)

    panels = []
    for row in rows:
        panels.append([partial(draw_panel, heat_map=heat_map) for heat_map in row])
    colour_bar["label"] = labels.quantity(name)
    return Layout(panels, panel_width=3.4, panel_height=2.9, shares_y=True, colour_bar=colour_bar)


def _draw_heat_map(ax: Axes, data: "xr.Dataset", name: str, norm: Normalize, *, logarithmic: bool) -> QuadMesh:
    """Where O(t) has not arrived, the map is dark."""
    [axis] = set(data[name].dims) - {"time"}
    data = data.dropna("time", how="all", subset=[name])
    data = data.dropna(axis, how="all", subset=[name])
    data = data.drop_duplicates("time").sortby("time")

    sites = data[axis].values
    site_edges = np.r_[sites - 0.5, sites[-1] + 0.5]
    times = data.time.values
    time_edges = np.exp(_edges(np.log(times))) if logarithmic else _edges(times)
    shades = data[name].transpose("time", axis).clip(norm.vmin, norm.vmax)
    colours = "magma_r" if name == "otoc" else "magma"
    mesh = ax.pcolormesh(site_edges, time_edges, shades, norm=norm, cmap=colours)
    mesh.set_rasterized(True)

    _mark_doubts(ax, data, right_edge=site_edges[-1])
    ax.set(xlabel=labels.bins(name), ylabel="time $t$", yscale="log" if logarithmic else "linear")
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    return mesh


def _edges(centres: Floats) -> Floats:
    """The edges of cells that meet halfway between the centres, and reach no further than the outer ones."""
    if len(centres) < 2:
        return centres + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[centres[0], middles, centres[-1]]


def _mark_doubts(ax: Axes, data: "xr.Dataset", right_edge: float) -> None:
    for flag, doubt in DOUBTS.items():
        if flag not in data:
            continue
        times = data.time.values[data[flag].values > 0]
        if not times.size:
            continue
        ax.plot(
            [right_edge] * len(times),
            times,
            doubt.filled_marker,
            label=doubt.label,
            scalex=False,
            color="white",
            markeredgecolor="black",
            markeredgewidth=0.6,
            clip_on=False,
            zorder=5,
        )
