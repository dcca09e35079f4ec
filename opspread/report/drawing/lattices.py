"""The figure "lattice": the density or an OTOC on the model's own graph, with a panel for each time."""

from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Normalize, PowerNorm

from opspread.base.arrays import Complexes, Ints
from opspread.base.errors import InputError
from opspread.model.geometry.lattices import BONDS, read_bonds
from opspread.report import labels
from opspread.report.averages import averaged
from opspread.report.drawing.curves import DOUBTS
from opspread.report.drawing.graph_positions import positions
from opspread.report.drawing.layouts import MOST_PANELS, Layout, Request, choose_variables, held_by_all
from opspread.report.drawing.slices import cut_slices, evenly_spaced, keep_needed

if TYPE_CHECKING:
    import xarray as xr

ON_SITES = ("density", "otoc")
_DIAMETER = 0.72  # of a site, in bond lengths
_WIDEST_NUMBERED = 12  # With more sites across, their numbers would be too small to read.
_GREY = "#9a9a9a"


def lattice_layout(request: Request) -> Layout:
    """A row for each result or point. Of several Paulis of the OTOC, it shows Z."""
    known = held_by_all(request, [*ON_SITES, *(f"raw_{name}" for name in ON_SITES)])
    names = choose_variables(request, known, default=known[:1])
    if len(names) != 1:
        raise InputError(f"A lattice shows one variable, not {len(names)}. Draw each by itself.")
    [name] = names
    results = {label: keep_needed(data, names) for label, data in request.results.items()}
    slices = cut_slices(results, "time", None if request.room else MOST_PANELS)
    means = [averaged(part.data) for part in slices]
    most_times = max(request.room // len(slices), 1) if request.room else MOST_PANELS
    by_time = [_at_some_times(mean, name, most_times) for mean in means]
    columns = min(map(len, by_time))

    is_otoc = name.endswith("otoc")
    lowest = min(float(each[name].min()) for row in by_time for each in row)
    norm = Normalize(np.clip(lowest, -1, 0), 1) if is_otoc else PowerNorm(0.5, 0, 1)
    colours = "magma" if is_otoc else "magma_r"  # Where O(t) is, the sites are dark.
    draw = partial(_draw_panel, name=name, norm=norm, colours=colours)
    rows = []
    for part, row in zip(slices, by_time, strict=True):
        rows.append([partial(draw, data=each, title=part.name) for each in row[-columns:]])
    colour_bar = {"label": labels.quantity(name.removeprefix("raw_")), "shrink": 0.85}
    return Layout(rows, panel_width=3.2, panel_height=3.0, colour_bar=colour_bar)


def _at_some_times(data: "xr.Dataset", name: str, most: int) -> list["xr.Dataset"]:
    if "pauli" in data[name].dims:
        data = data.isel(pauli=-1)
    if "time" not in data.dims:
        return [data]
    data = data.dropna("time", how="all", subset=[name]).drop_duplicates("time").sortby("time")
    return [data.isel(time=index) for index in evenly_spaced(data.sizes["time"], most)]


@cache
def _graph(recorded: str, sites: int) -> tuple[Ints, Complexes]:
    bonds = np.array(read_bonds(recorded))
    return bonds, positions(max(sites, bonds.max() + 1), bonds)


def _draw_panel(
    ax: Axes, data: "xr.Dataset", name: str, title: str, norm: Normalize, colours: str
) -> EllipseCollection:
    """A site that was left out of the selection gets no disc."""
    numbers = np.atleast_1d(data["site"].values)
    bonds, points = _graph(data.attrs[BONDS], data.attrs.get("sites", int(numbers.max())))
    xy = np.column_stack([points.real, points.imag])
    ax.add_collection(LineCollection(list(xy[bonds]), colors=_GREY, linewidths=1, zorder=1))
    shades = np.atleast_1d(data[name].clip(norm.vmin, norm.vmax))
    discs = EllipseCollection(
        _DIAMETER, _DIAMETER, 0, units="xy", offsets=xy[numbers - 1], offset_transform=ax.transData, zorder=2
    )
    discs.set(array=shades, norm=norm, cmap=colours, edgecolor=_GREY, linewidth=0.5)
    ax.add_collection(discs)
    across = np.ptp(xy, axis=0).max() + 1
    if across <= _WIDEST_NUMBERED:
        size = min(9, 55 / across)
        for number, colour in zip(numbers, discs.to_rgba(shades), strict=True):
            is_dark = colour[:3].mean() < 0.5
            ink = "white" if is_dark else "black"
            x, y = xy[number - 1]
            ax.text(x, y, str(number), color=ink, fontsize=size, ha="center", va="center_baseline")
    low, high = xy.min(axis=0) - _DIAMETER, xy.max(axis=0) + _DIAMETER
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    ax.set_title(labels.joined(title, *_captions(data, name)), fontsize="medium")
    return discs


def _captions(data: "xr.Dataset", name: str) -> list[str]:
    captions = ["raw"] if name.startswith("raw_") else []
    if name.endswith("otoc") and "pauli" in data.coords:
        captions.append(f"$P = {data.pauli.item()}$")
    if "time" in data.coords:
        captions.append(f"$t$ = {data.time.item():g}")
    return captions + [doubt.label for flag, doubt in DOUBTS.items() if flag in data and data[flag].any()]
