"""`solve`: the exact answer, and how far to trust it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import MAX_SHOTS, flag, require_memory, whole
from opspread.base.progress import progress_bar
from opspread.model.chains import as_seed
from opspread.model.ensemble import Ensemble, Models, merged_settings, pose_all
from opspread.model.operators import Operator
from opspread.model.problem import Model, Problem, pose
from opspread.model.results import Settings, as_observables, dataset, tabulated, versions
from opspread.model.times import Times
from opspread.reference.convergence import with_measured_errors
from opspread.reference.methods import ED, MPS, as_method
from opspread.reference.mps import contractions
from opspread.reference.mps.defaults import plan
from opspread.reference.mps.tensors import Tensors
from opspread.reference.selection import evolution_for, solved
from opspread.reference.solution import Solution

if TYPE_CHECKING:
    import xarray as xr
    from quimb.tensor import MatrixProductState


def solve(
    model: Models,
    times: Times,
    operator: "Operator | None" = None,
    *,
    method: MPS | ED | str | None = None,
    observables: str | Iterable[str] | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """The exact distributions of length and mass of O(t) = exp(iHt) O exp(-iHt).

    model: an `XXZ`, an `LBit`, a `SparsePauliOp` as the Hamiltonian, or a `QuantumCircuit` as one period.
        A list of such models, all of one size, gives the result a `realization` axis.
    times: numbers, or text such as "1,2,4", "0:10:21" (start:stop:count) or "log:0.1:1e4:50".
    operator: text such as "0.7 Z2 + 0.5 X2 X3", or a `SparsePauliOp`. By default Z1, and X1 for ℓ-bits.
    method: `MPS(...)` or `ED()`. By default the cheapest right one is taken, and `attrs["method"]` names it.
    observables: "all", or some of p_width, density, autocorrelation, entropy, renyi2 and magic.

    The result is an `xarray.Dataset`, and each of its variables has a `description`.

    >>> from opspread import XXZ
    >>> round(float(solve(XXZ([0.3, -1.2, 0.8]), [2.0]).length[0]), 4)
    1.7668
    """
    ensemble, chosen, extras = pose_all(model, times, operator), as_method(method), as_observables(observables)
    progress = flag("progress", progress)
    if ensemble.listed:
        return _solve_each(ensemble, chosen, extras, progress)
    [problem] = ensemble.problems
    solution, settings = solution_of(problem, chosen, extras, progress=progress)
    if solution.doubtful.any():
        warn(
            f"The results from t = {problem.times[solution.doubtful].min():g} on are doubtful. "
            f"{_cause_of_doubt(problem, method, solution.discarded_weight.max())} check=True measures the error."
        )
    return dataset(problem.times, solution, problem.settings() | settings)


def _solve_each(ensemble: Ensemble, method: MPS | ED | None, extras: frozenset[str], progress: bool) -> "xr.Dataset":
    """Laid out as a sweep is: a variable that only some chains' methods give is NaN for the others."""
    require_memory(32 * len(ensemble) * len(ensemble.times) * ensemble.sites, "The result", "Use a sweep.")
    rows, settings = [], []
    with progress_bar("Chains", len(ensemble), show=progress) as report:
        for problem in ensemble.problems:
            solution, used = solution_of(problem, method, extras, progress=False)
            rows.append(solution.variables())
            settings.append(used)
            report(len(rows))
    blanks = {name: np.full(array.shape, np.nan) for row in rows for name, array in row.items()}
    arrays = {name: np.array([row.get(name, blank) for row in rows]) for name, blank in blanks.items()}
    arrays["solved_by"] = np.array([used["method"] for used in settings])
    if count := np.count_nonzero((arrays.get("doubtful", np.zeros((1, 1))) == 1).any(axis=1)):
        warn(f"{count} of the {len(rows)} chains are doubtful at some times; the variable `doubtful` marks them.")
    attrs = ensemble.settings() | merged_settings(settings) | {"versions": versions()}
    drawn = np.atleast_1d(attrs.get("realization", []))
    numbers = drawn if len(set(drawn)) == len(rows) else np.arange(len(rows))
    return tabulated(arrays, {"realization": numbers, "time": ensemble.times}, attrs, outer=["realization"])


def solution_of(
    problem: Problem, method: MPS | ED | None, extras: frozenset[str], *, progress: bool
) -> tuple[Solution, Settings]:
    """What was asked for and no more, and the settings of the method that gave it."""
    solution, settings = solved(problem, method, extras, progress=progress)
    if isinstance(method, MPS) and method.check:
        solution = with_measured_errors(problem, method, solution, progress=progress)
    return replace(solution, observables=solution.observables.only(extras)), settings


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
    [(tensors, truncation)] = evolution_for(problem, method or MPS()).snapshots(progress=True)
    if truncation.doubtful:
        warn(_cause_of_doubt(problem, method, float(truncation.discarded_weight)))
    return tensors


def _cause_of_doubt(problem: Problem, method: MPS | ED | str | None, discarded: float) -> str:
    settings = method if isinstance(method, MPS) else MPS()
    if plan(problem, settings).doubts_step(problem.times.max()):
        return f"A step of {settings.dt:g} skips whole turns of the fastest terms. Lower dt, or leave it out."
    remedy = "Raise max_bond" if settings.cutoff is None else "Raise max_bond or lower cutoff"
    return f"Truncation discarded a weight of {discarded:.2g}. {remedy}."
