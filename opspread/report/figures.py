"""`plot`: whole figures, laid out to suit the result."""

import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from opspread.base.errors import InputError, choose
from opspread.base.storage import write_bytes
from opspread.report import panels
from opspread.report.averages import disorder_mean, integrated_entanglement, time_average

if TYPE_CHECKING:
    import xarray as xr

KINDS = ("histograms", "growth", "light_cone", "collapse")
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#555555")
_LINES = ("-", "--", ":", "-.")
_ON_TOP = {"loc": "outside upper center", "fontsize": 9}
_MOST_PANELS, _MOST_CURVES = 4, 16


class _Figure(Figure):
    """A figure that pyplot does not keep, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        return _rendered(self, "png", dpi=90)


def figure_of(data: "xr.Dataset", kind: str | None = None) -> Figure:
    """One of the `KINDS` of figure; by default the one that suits the result best."""
    suitable = kinds_for(data)
    kind = suitable[0] if kind is None else choose("kind", kind, KINDS)
    if kind not in suitable:
        raise InputError(f"This result has no data for a {kind} figure. It suits: {', '.join(suitable)}.")
    return {"histograms": _histograms, "growth": _growth, "light_cone": _light_cone, "collapse": _collapse}[kind](data)


def kinds_for(result: "xr.Dataset") -> list[str]:
    """The figures that a result has the data for, the most telling first."""
    if "length" not in result or not result.length.notnull().any():
        raise InputError("There is nothing to draw: the result holds no finished chain.")
    kinds = ["histograms"] * ("p_length" in result)
    if result.sizes.get("time", 1) > 1:
        kinds.insert(len(kinds) if "shots" in result else 0, "growth")
        kinds += ["light_cone"] * ("density" in result)
    if result.sizes.get("sites", 1) > 1 and result.sites.min() > 1:
        last = result.time.where(result.length.notnull()).max(set(result.length.dims) - {"sites"})
        if (last >= result.sites * (1 - 1e-12)).all():
            kinds.insert(0 if (last <= 2 * result.sites).all() else len(kinds), "collapse")
    return kinds


def save_figure(figure: Figure, path: Path) -> None:
    write_bytes(path, _rendered(figure, path.suffix[1:], dpi=170))


def _rendered(figure: Figure, file_format: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()


def _grid(rows: int, columns: int, size: tuple[float, float], **sharing: Any) -> tuple[Figure, Any]:
    figure = _Figure(figsize=(max(size[0] * columns, 4), size[1] * rows + 0.4), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def _legend(host: Any, axes: list[Any], **placing: Any) -> None:
    """One entry for each label on the axes, with the mark of doubt last."""
    entries = {label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    if labels := sorted(entries, key=lambda label: label == panels.DOUBT):
        host.legend([entries[label] for label in labels], labels, frameon=False, **placing)


def _averaged(result: "xr.Dataset") -> "xr.Dataset":
    return disorder_mean(result) if "realization" in result.dims else result


def _slices(data: "xr.Dataset", axes: list[Any], most: int) -> Iterator[tuple[tuple[int, ...], str, "xr.Dataset"]]:
    """The points of some axes that hold data, thinned evenly to `most`: their indices, their label, their data."""
    places = list(itertools.product(*(range(data.sizes[axis]) for axis in axes)))
    places = [place for place in places if data.length.isel(dict(zip(axes, place, strict=True))).notnull().any()]
    for place in (places[index] for index in _evenly(len(places), most)):
        part = data.isel(dict(zip(axes, place, strict=True)))
        yield place, ", ".join(panels.caption(axis, part[axis].item()) for axis in axes), part


def _evenly(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(int)).tolist()


def _parameters(data: "xr.Dataset", *others: str) -> list[Any]:
    return [axis for axis in data.length.dims if axis not in ("time", *others)]


def _curves(data: "xr.Dataset", along: str) -> Iterator[tuple["xr.Dataset", dict[str, Any]]]:
    """The data and the style of each curve. Colour follows the longest other axis, and the line the rest."""
    axes = sorted(_parameters(data, along), key=lambda axis: -data.sizes[axis])
    lines: dict[tuple[int, ...], int] = {}
    for place, label, part in _slices(data, axes, _MOST_CURVES):
        colour, line = place[0] if place else 0, lines.setdefault(place[1:], len(lines))
        yield part, {"label": label, "color": _COLOURS[colour % len(_COLOURS)], "linestyle": _LINES[line % len(_LINES)]}


def _is_logarithmic(data: "xr.Dataset") -> bool:
    times = np.unique(data.time[data.time > 0])
    return len(times) > 2 and times[-1] > 30 * times[0] and bool(np.ptp(np.diff(times)) > times[0])


def _histograms(result: "xr.Dataset") -> Figure:
    data = _averaged(result if "time" in result.dims else result.expand_dims("time"))
    points = list(_slices(data, _parameters(data), _MOST_PANELS))
    columns = []
    for _, label, part in points:
        part = part.dropna("time", subset=["length"]).drop_duplicates("time").sortby("time")
        for index in _evenly(part.sizes["time"], _MOST_PANELS // len(points)):
            time = float(part.time[index])
            title = "\n".join(filter(None, [label, "" if np.isnan(time) else f"$t$ = {time:.4g}"]))
            columns.append((title, part.isel(time=index)))
    figure, axes = _grid(2, len(columns), (2.7, 2.1), sharey="row")
    for row, name in zip(axes, ("p_length", "p_mass"), strict=True):
        drawn = [part[each].values for _, part in columns for each in (name, f"raw_{name}") if each in part]
        last = int(np.flatnonzero(np.max(drawn, axis=0) > 1e-5)[-1]) + 1
        for ax, (title, part) in zip(row, columns, strict=True):
            panels.histogram(ax, part, name, last)
            ax.set(title=title if name == "p_length" else "", ylabel=ax.get_ylabel() if ax is row[0] else "")
            ax.title.set_fontsize(10)
        row[0].set_ylim(0, 1.08 * max(ax.dataLim.ymax for ax in row))
    _legend(figure, figure.axes, ncols=3, **_ON_TOP)
    return figure


def _growth(result: "xr.Dataset") -> Figure:
    if "renyi2" in result:
        result = result.assign(entanglement=integrated_entanglement(result))
    names = [name for name in ("entanglement", "length", "mass") if name in result]
    data = _averaged(result[[name for name in result.data_vars if set(result[name].dims) == set(result.length.dims)]])
    logarithmic = _is_logarithmic(data)
    data = data.isel(time=(data.time > 0).values) if logarithmic else data
    figure, [axes] = _grid(1, len(names), (3.6, 3.2))
    for ax, name in zip(axes, names, strict=True):
        for part, style in _curves(data, "time"):
            if "shots" in part and "measured_length" not in part:  # one run, not a sweep with shots
                panels.measured_growth(ax, part, name)
            elif "solver" in data.dims and part.solver.item() == "mps":
                panels.curve(ax, part, name, "time", dots=True, **style | {"linestyle": ""})
            else:
                panels.curve(ax, part, name, "time", **style)
            if f"measured_{name}" in part:
                panels.curve(ax, part, f"measured_{name}", "time", dots=True, color=style["color"])
        ax.set_xscale("log" if logarithmic else "linear")
    _legend(figure, axes, ncols=2 * len(names), **_ON_TOP)
    return figure


def _light_cone(result: "xr.Dataset") -> Figure:
    data = _averaged(result[["length", "density"]])
    logarithmic = _is_logarithmic(data)
    data = data.isel(time=(data.time > 0).values) if logarithmic else data
    points = list(_slices(data, _parameters(data), _MOST_PANELS))
    figure, [axes] = _grid(1, len(points), (3.4, 2.9), sharey=True)
    for ax, (_, label, part) in zip(axes, points, strict=True):
        mesh = panels.light_cone(ax, part.density, logarithmic=logarithmic)
        ax.set_title(label, fontsize=10)
        ax.label_outer()
    figure.colorbar(mesh, ax=axes, label="chance of a non-identity", extend="min")
    return figure


def _collapse(result: "xr.Dataset") -> Figure:
    """Time averages against L, against the next parameter, and over ln L."""
    data = _averaged(time_average(result))
    others = _parameters(data, "sites", "solver")
    along = "disorder" if "disorder" in others else others[0] if others else "sites"
    scaled = data.assign(
        {name: data[name] / np.log(data.sites) for name in data.data_vars if str(name).startswith(("length", "mass"))}
    )
    columns = [(data, "sites"), *[(data, along)] * (along != "sites"), (scaled, along)]
    figure, axes = _grid(2, len(columns), (3.7, 3.1))
    for row, name in zip(axes, ("length", "mass"), strict=True):
        for ax, (shown, x) in zip(row, columns, strict=True):
            for part, style in _curves(shown, x):
                panels.curve(ax, part, name, x, dots=True, **style)
            ax.set_ylabel(f"time-averaged {name}" + (r" / $\ln L$" if shown is scaled else ""))
    for ax in axes[0][:-1]:
        _legend(ax, [ax], fontsize=7, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1)
    return figure
