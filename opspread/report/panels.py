"""Single panels. Each draws data on the axes that it is given, with its uncertainty, and labels them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

if TYPE_CHECKING:
    import xarray as xr

_SYMBOLS = {
    "sites": "$L$",
    "disorder": "$W$",
    "delta": r"$\Delta$",
    "hopping": "$J$",
    "transverse": "$h_x$",
    "kappa": r"$\kappa$",
}
_DOTS: dict[str, Any] = {"marker": "o", "linestyle": "", "markersize": 3.5, "capsize": 1.5, "linewidth": 0.9}
DOUBT = "not converged"
_SAME_GATES = "same gates, no noise"
_RAW, _MEASURED = "#8a8a8a", "#b5312c"
_NAMES = {"length": "mean length", "mass": "mean mass", "entanglement": "integrated entanglement"}


def caption(axis: str, value: float | str) -> str:
    return value.upper().replace("$", r"\$") if isinstance(value, str) else f"{_SYMBOLS.get(axis, axis)} = {value:g}"


def histogram(ax: Axes, data: "xr.Dataset", name: str, last: int) -> None:
    """P(l) or P(m) at one time, up to the bin `last`: the exact one as bars, with any shots over it."""
    [axis] = data[name].dims
    data = data.isel({axis: slice(last + 1)})
    bins = data[axis].values
    measured = f"measured_{name}" if f"measured_{name}" in data else name if "shots" in data else None
    exact = f"reference_{name}" if f"reference_{name}" in data else name if measured != name else None
    if exact:
        spread = data.get(f"{exact}_error") if not measured else None
        ax.bar(
            bins,
            data[exact],
            yerr=spread,
            color="#c6d4e3",
            edgecolor="#6c8cad",
            linewidth=0.6,
            label=_SAME_GATES if exact != name else "exact",
        )
    mitigated = f"raw_{name}" in data
    points = [(f"raw_{name}", "raw", "s", _RAW)] * mitigated
    points += [(measured, "mitigated" if mitigated else "shots", "o", _MEASURED)] if measured else []
    for variable, label, marker, colour in points:
        style: dict[str, Any] = {"color": colour, "markersize": 3.5, "capsize": 2, "linewidth": 1}
        ax.errorbar(bins, data[variable], data.get(f"{variable}_error"), fmt=marker, label=label, **style)
    ax.set(xlabel=f"{name.removeprefix('p_')} ${axis}$", ylabel=f"$P({axis})$")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))


def curve(ax: Axes, data: "xr.Dataset", name: str, along: str, *, dots: bool = False, **style: Any) -> None:
    """A mean with its error, as a band or as dots. Crosses mark points where truncation is in doubt."""
    data = data.dropna(along, subset=[name]).sortby(along)
    x, mean = data[along].values, data[name].values
    error = data[f"{name}_error"].values if f"{name}_error" in data else np.zeros(len(x))
    if dots:
        ax.errorbar(x, mean, error, **_DOTS | style)
    else:
        ax.plot(x, mean, linewidth=1.3, **style)
        ax.fill_between(x, mean - error, mean + error, color=style["color"], alpha=0.18, linewidth=0)
    if "doubtful" in data and (doubt := data.doubtful.values > 0).any():
        ax.plot(
            x[doubt],
            mean[doubt],
            "x",
            color="black",
            markersize=4,
            markeredgewidth=0.6,
            label=DOUBT,
            zorder=5,
        )
    ax.set(
        xlabel=_SYMBOLS.get(along, "time $t$" if along == "time" else along),
        ylabel=_NAMES.get(name.split("_")[-1], name),
    )


def measured_growth(ax: Axes, data: "xr.Dataset", name: str) -> None:
    """The shots of one run against time, over their reference."""
    if f"reference_{name}" in data:
        curve(ax, data, f"reference_{name}", "time", color="#6c8cad", label=_SAME_GATES)
    if mitigated := f"raw_{name}" in data:
        curve(ax, data, f"raw_{name}", "time", dots=True, color=_RAW, marker="s", label="raw")
    curve(ax, data, name, "time", dots=True, color=_MEASURED, label="mitigated" if mitigated else "shots")
    if "too_noisy" in data and data.too_noisy.any():
        spoilt = data.isel(time=data.too_noisy.values > 0)
        ax.plot(spoilt.time, spoilt[name], "x", color="black", markersize=7, label="too noisy", zorder=5)


def light_cone(ax: Axes, density: "xr.DataArray", *, logarithmic: bool) -> Any:
    density = density.dropna("time", how="all").dropna("site", how="all").drop_duplicates("time").sortby("time")
    heights = np.log(density.time.values) if logarithmic else density.time.values
    middles = (heights[1:] + heights[:-1]) / 2
    edges = np.r_[heights[0], middles, heights[-1]] if len(middles) else heights + np.array([-0.5, 0.5])
    columns = np.arange(density.sizes["site"] + 1) + 0.5
    shades = density.transpose("time", "site").clip(1e-4, 1)
    mesh = ax.pcolormesh(
        columns, np.exp(edges) if logarithmic else edges, shades, norm=LogNorm(1e-4, 1), cmap="magma", rasterized=True
    )
    ax.set(xlabel="site", ylabel="time $t$", yscale="log" if logarithmic else "linear")
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    return mesh
