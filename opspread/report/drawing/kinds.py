"""The kinds of figure, and which of them suits a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from opspread.base.errors import InputError, choose
from opspread.model.geometry.lattices import BONDS
from opspread.model.origins import LATTICE_ID, PACKING_ID
from opspread.report.averages import time_average, with_entanglement
from opspread.report.drawing.collapse import collapse_layout
from opspread.report.drawing.copies import copies_layout, has_map
from opspread.report.drawing.growth import growth_layout
from opspread.report.drawing.heat_maps import light_cone_layout, otoc_layout
from opspread.report.drawing.histograms import histograms_layout
from opspread.report.drawing.lattices import ON_SITES, lattice_layout
from opspread.report.drawing.layouts import DISTRIBUTIONS, Layout, Request, common_to_all
from opspread.report.drawing.slices import keep_needed
from opspread.report.ensembles import finished
from opspread.report.restoring import has_foreign_map

if TYPE_CHECKING:
    import xarray as xr

_LAYOUTS = {
    "histograms": histograms_layout,
    "growth": growth_layout,
    "light_cone": light_cone_layout,
    "otoc": otoc_layout,
    "lattice": lattice_layout,
    "collapse": collapse_layout,
    "copies": copies_layout,
}
KINDS = tuple(_LAYOUTS)
_HEAT_MAPS = {"light_cone": "density", "otoc": "otoc"}  # each with the observable that it needs
_MAPS = {"copies": (PACKING_ID, "the qubits of its copies"), "lattice": (LATTICE_ID, "its `bonds`")}


def layout_for(request: Request, kind: str | None) -> Layout:
    """The panels of a kind of figure; by default of the kind that suits the request best."""
    kind = kind_for(request, kind)
    results = {label: with_entanglement(data) for label, data in request.results.items()}
    return _LAYOUTS[kind](replace(request, results=results))


def kinds_for(result: "xr.Dataset", variables: Sequence[str] = (), wanted: str | None = None) -> list[str]:
    """The figures that a result has the data for, the most telling first.

    `variables` and `wanted` are what the user asked for. A collapse that is wanted says itself why it cannot be drawn.
    """
    if not finished(result).any():
        raise InputError("There is nothing to draw: the result holds no finished chain.")

    is_quote = "qpu_seconds" in result and "length" not in result
    if is_quote and has_map(result):
        return ["copies"]

    kinds = []
    distributions = [name for name in DISTRIBUTIONS if name in result]
    if distributions and "time" in result.coords:
        kinds.append("histograms")
    if result.sizes.get("time", 1) > 1:
        if "shots" in result:
            kinds.append("growth")
        else:
            kinds.insert(0, "growth")
        asks_for_distribution = any(name in distributions or f"p_{name}" in distributions for name in variables)
        if "density" in result or asks_for_distribution:
            kinds.append("light_cone")
        if "otoc" in result:
            kinds.append("otoc")

    has_lattice = BONDS in result.attrs and not has_foreign_map(result, LATTICE_ID)
    if has_lattice and any(name in result for name in ON_SITES):
        kinds.insert(0, "lattice")

    has_several_sizes = result.sizes.get("sites", 1) > 1 and result.sites.min() > 1
    if has_several_sizes and "time" in result.dims and "length" in result:
        finished_times = result.time.where(result.length.notnull())
        last_time = finished_times.max(set(result.length.dims) - {"sites"})  # for each size
        can_be_averaged = (last_time >= result.sites * (1 - 1e-12)).all()  # A time average runs to t = L.
        ends_soon_after = (last_time <= 2 * result.sites).all()
        is_possible = can_be_averaged and (wanted == "collapse" or _resolves_its_times(result))
        if is_possible and ends_soon_after:
            kinds.insert(0, "collapse")
        elif is_possible:
            kinds.append("collapse")

    if has_map(result) and "realization" not in result.dims:
        kinds.append("copies")

    if not kinds:
        raise InputError("There is nothing to draw: the result has neither several times nor distributions.")
    return kinds


def _resolves_its_times(result: "xr.Dataset") -> bool:
    try:
        time_average(keep_needed(result, ["mass"]))
    except InputError:
        return False
    return True


def kind_for(request: Request, kind: str | None) -> str:
    """One of the `KINDS` of figure; by default the one that suits the request best."""
    if kind is not None:
        kind = choose("kind", kind, KINDS)
        _check_map(request, kind)
    kinds_of_each = [kinds_for(data, request.variables, kind) for data in request.results.values()]
    suitable = common_to_all(kinds_of_each)
    if kind is None:
        kind = _implied_kind(request, suitable or kinds_of_each[0])

    if kind not in suitable:
        is_comparison = len(request.results) > 1
        lack = "These results have no data in common" if is_comparison else "This result has no data"
        hint = ""
        if kind in _HEAT_MAPS:
            hint = f" That takes several times, and `{_HEAT_MAPS[kind]}` among the observables."
        if kind == "copies":
            hint = " That takes one run, or its quote, with `copies`. Keep `packing_id` when you select."
        if kind == "lattice":
            hint = (
                " That takes a solve or a run of a model on a lattice, with `density` or `otoc` among the observables."
            )
        raise InputError(f"{lack} for a {kind} figure.{hint} It suits: {', '.join(suitable) or 'none'}.")
    if request.fit and kind != "growth":
        raise InputError(f'A fit is drawn in the figure "growth", and not in "{kind}".')
    return kind


def _check_map(request: Request, kind: str) -> None:
    """Refuse to draw values on a map that a join has taken from another result."""
    if kind not in _MAPS:
        return
    label, what = _MAPS[kind]
    for data in request.results.values():
        if has_foreign_map(data, label) and data[label].notnull().any():
            raise InputError(
                f"A result names {what} in its attributes, and a join keeps only those of its first part. Some of "
                f'these values are of another part, so the figure "{kind}" would put them in the wrong places. Draw '
                "each result by itself, or select one and give it its own attributes with `assign_attrs`."
            )


def _implied_kind(request: Request, suitable: list[str]) -> str:
    """The kind that goes with the first variable asked for, with a fit, or with a comparison."""
    growth_if_suitable = "growth" if "growth" in suitable else suitable[0]
    if request.variables:
        variable = request.variables[0]
        if variable in DISTRIBUTIONS:
            return "histograms"
        if variable.endswith(ON_SITES) and "lattice" in suitable:
            return "lattice"
        for kind, observable in _HEAT_MAPS.items():
            if variable == observable:
                return kind
        return growth_if_suitable
    if request.fit:
        return "growth"
    if len(request.results) > 1:
        return growth_if_suitable
    return suitable[0]
