"""`solve`: pick a method, run it, and say how far to trust it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import MAX_SHOTS, require_memory, whole
from opspread.model.chains import as_seed
from opspread.model.floquet import Floquet
from opspread.model.operators import Operator
from opspread.model.problem import Model, Problem, pose
from opspread.model.results import ON_REQUEST, Values, as_observables, dataset, mean_of
from opspread.model.schedule import Periods
from opspread.model.times import Times
from opspread.reference import closed_forms
from opspread.reference.exact.diagonalisation import Diagonalisation
from opspread.reference.methods import ED, MPS, as_method
from opspread.reference.mps import contractions
from opspread.reference.mps.evolution import Evolution
from opspread.reference.mps.tensors import Tensors

if TYPE_CHECKING:
    import xarray as xr
    from quimb.tensor import MatrixProductState

_QUICK = 5.0  # seconds that nobody minds paying for an exact answer
_RESCUE = 600.0  # seconds worth paying to replace a doubtful one

Solution = tuple[Values, dict[str, Any]]


def solve(
    model: Model,
    times: Times,
    operator: "Operator | None" = None,
    *,
    method: MPS | ED | str | None = None,
    observables: str | Iterable[str] | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """The exact distributions of length and mass of O(t) = exp(iHt) O exp(-iHt).

    `method` is `MPS(...)` or `ED()`; by default the cheapest right one, which `attrs["method"]` names.
    `observables` adds "all" or some of p_width, density, autocorrelation, entropy, renyi2 and magic.

    >>> from opspread import XXZ
    >>> round(float(solve(XXZ([0.3, -1.2, 0.8]), [2.0]).length[0]), 4)
    1.7668
    """
    problem = pose(model, times, operator)
    values, settings = solution(problem, as_method(method), as_observables(observables), progress=progress)
    if np.any(values.get("doubtful", False)):
        first = problem.times[values["doubtful"]].min()
        warn(
            f"Truncation discarded a weight of {values['discarded_weight'].max():.2g}, so the results from "
            f"t = {first:g} on are doubtful. Raise max_bond, or measure the error with check=True."
        )
    return dataset(problem.times, values, problem.settings() | settings)


def solution(problem: Problem, method: MPS | ED | None, extras: frozenset[str], *, progress: bool) -> Solution:
    """The variables of a result, and the settings of the method that gave them."""
    if method is None:
        values, settings = _closed_form(problem, extras) or _cheapest(problem, extras, progress)
    elif isinstance(method, ED):
        values, settings = _by_ed(Diagonalisation(problem, extras), progress)
    else:
        values, settings = _by_mps(Evolution(problem, method), extras, progress)
    means = {"length": mean_of(values["p_length"]), "mass": mean_of(values["p_mass"])}
    return means | {name: value for name, value in values.items() if name in extras or name not in ON_REQUEST}, settings


def checked_memory(problem: Problem, method: MPS | ED | None, extras: frozenset[str]) -> float:
    """Refuse a problem that `solution` would refuse, at no cost; else give about the bytes it may need."""
    exact = Diagonalisation(problem, extras)
    if isinstance(method, ED):
        exact.check_memory()
        return exact.memory
    if method is None:
        return exact.memory if exact.seconds < _RESCUE and exact.fits() else 0.0
    return Evolution(problem, method).memory()


def _closed_form(problem: Problem, extras: frozenset[str]) -> Solution | None:
    if values := closed_forms.free_fermions(problem, extras):
        return values, {"method": "free_fermions"}
    if values := closed_forms.lbits(problem, extras):
        return values, {"method": "lbits"}
    model = problem.model
    if isinstance(model, Floquet) and problem.times.max() * len(model.gates) < 1e7:
        values = closed_forms.clifford(problem, Periods(list(model.gates)))
    return (values, {"method": "clifford"}) if values else None


def _cheapest(problem: Problem, extras: frozenset[str], progress: bool) -> Solution:
    exact = Diagonalisation(problem, extras)
    fits = exact.fits()
    if fits and exact.seconds < _QUICK:
        return _by_ed(exact, progress)
    try:
        evolution = Evolution(problem, MPS())
    except InputError:  # too many steps
        if not fits:
            raise
        return _by_ed(exact, progress)
    if fits and exact.seconds < 2 * evolution.seconds():
        return _by_ed(exact, progress)
    values, settings = _by_mps(evolution, extras, progress)
    if fits and exact.seconds < _RESCUE and values["doubtful"].any():
        return _by_ed(exact, progress)
    return values, settings


def _by_ed(exact: Diagonalisation, progress: bool) -> Solution:
    return exact.measure(progress=progress), {"method": "ed"}


def _by_mps(evolution: Evolution, extras: frozenset[str], progress: bool) -> Solution:
    method, settings = evolution.method, evolution.settings()
    values = evolution.measure(extras, progress=progress)
    if method.check:
        values |= evolution.convergence(values, progress=progress)
    return values, settings | ({"samples": method.samples, "sampling_seed": method.seed} if "magic" in extras else {})


def operator_mps(
    model: Model, time: float, operator: "Operator | None" = None, *, method: MPS | None = None
) -> "MatrixProductState":
    """O(time) as a normalised quimb MPS of real amplitudes, with I, X, Y, Z as the states 0 to 3 of a site."""
    from opspread.reference.mps.quimb_engine import to_quimb

    return to_quimb(_final_tensors(pose(model, [time], operator), method))


def sample_strings(
    model: Model,
    time: float,
    operator: "Operator | None" = None,
    *,
    shots: int = 1000,
    method: MPS | None = None,
    seed: int | None = None,
) -> Codes:
    """Pauli strings drawn exactly from the MPS of O(time): (shot, site) with I, X, Y, Z as 0 to 3."""
    problem, shots = pose(model, [time], operator), whole("shots", shots, 1, MAX_SHOTS)
    rng = np.random.default_rng(as_seed(seed))
    require_memory(shots * (problem.sites + 8), f"Drawing {shots:,} strings", "Ask for fewer shots.")
    return contractions.sample(_final_tensors(problem, method), shots, rng)[0]


def _final_tensors(problem: Problem, method: MPS | None) -> Tensors:
    if not isinstance(method, MPS | None):
        raise InputError(f"method must be MPS(...) here, not {shown(method)}.")
    [(tensors, losses)] = Evolution(problem, method or MPS()).snapshots(progress=True)
    if losses["doubtful"]:
        warn(f"Truncation discarded a weight of {losses['discarded_weight']:.2g}. Raise max_bond.")
    return tensors
