"""Solving one chain or a list of them, and saying how far to trust the result."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.arrays import Floats, Ints
from opspread.base.limits import require_memory
from opspread.base.progress import progress_bar
from opspread.model.ensemble import Ensemble, merged_settings
from opspread.model.geometry.lattices import lattice_settings
from opspread.model.origins import CHAIN_ID
from opspread.model.problem import Problem
from opspread.model.results import Settings, tabulated, versions
from opspread.model.variables import ON_REQUEST
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.methods import Method
from opspread.reference.ranking import keep_better
from opspread.reference.selection import SOLVERS, advise_sampling, solve_by_default, solver_for
from opspread.reference.solution import Answers, Solution
from opspread.reference.solver import Solver, solver_behind, solvers_named

if TYPE_CHECKING:
    import xarray as xr

_QUICK_TASK = 10.0  # Work of fewer seconds is not worth storing. This is a policy, and not a fit.
_BYTES_PER_BIN = 32  # A list holds two histograms of floats, first as rows and then as one array.


def solve_chain(
    problem: Problem,
    method: Method | None,
    extras: frozenset[str],
    *,
    progress: bool,
    store: Path | None = None,
    patience: float = _QUICK_TASK,
) -> tuple[Solution, Settings]:
    """What was asked for and no more, and the settings of the solvers that gave it.

    Work that is interrupted, or that takes over `patience` seconds, is kept in the folder `store` and carried on from
    there. The caller sees to it that the folder serves one model, operator and set of observables.
    """
    checkpoint = Checkpoint(store, patience)
    with checkpoint.keeping():
        if method is None:
            return solve_by_default(problem, extras, checkpoint, progress=progress)
        return solver_for(problem, method, extras).solve(checkpoint, progress=progress)


def solve_ensemble(
    ensemble: Ensemble, method: Method | None, extras: frozenset[str], stores: Sequence[Path] | None, *, progress: bool
) -> "xr.Dataset":
    """Solve every chain. `stores` has a folder for the work on each."""
    if ensemble.listed:
        bins = len(ensemble) * len(ensemble.times) * ensemble.sites
        require_memory(_BYTES_PER_BIN * bins, "The result", "Use a sweep.")
    counts_chains = progress and ensemble.listed
    counts_steps = progress and not ensemble.listed
    solutions = []
    with progress_bar("Chains", len(ensemble), show=counts_chains) as report:
        for index, problem in enumerate(ensemble.problems):
            store = stores[index] if stores else None
            solutions.append(solve_chain(problem, method, extras, progress=counts_steps, store=store, patience=0))
            report(index + 1)
    posed = ensemble.settings() | lattice_settings(ensemble.problems)
    return as_dataset(ensemble.times, posed, solutions, ensemble.chain_labels())


def read_answers(store: Path) -> Answers:
    """The best that any solver has finished at each time, for a look at unfinished work."""
    best: Answers = {}
    for answers in Checkpoint(store).stored_answers():
        best = keep_better(best, answers, SOLVERS)
    return best


def as_dataset(
    times: Floats, posed: Settings, solutions: Sequence[tuple[Solution, Settings]], labels: Sequence[float] = ()
) -> "xr.Dataset":
    """A list is laid out as a sweep is: a variable that only some chains' solvers give is NaN for the others.

    The `labels` name the chains, where those are at hand.
    """
    is_list = "realizations" in posed
    if not is_list:
        [(solution, used)] = solutions
        label = {CHAIN_ID: np.array(labels[0])} if labels else {}
        return tabulated(solution.variables() | label, {"time": times}, posed | used | {"versions": versions()})
    chains = [solution.variables() for solution, _ in solutions]
    settings = [used for _, used in solutions]
    shapes = {name: array.shape for chain in chains for name, array in chain.items()}
    arrays = {}
    for name, shape in shapes.items():
        blank = np.full(shape, np.nan)
        arrays[name] = np.array([chain.get(name, blank) for chain in chains])
    arrays["solved_by"] = np.array([used["method"] for used in settings])
    if labels:
        arrays[CHAIN_ID] = np.array(labels)
    attrs = posed | merged_settings(settings) | {"versions": versions()}
    coordinates = {"realization": _realization_numbers(posed)[: len(chains)], "time": times}
    return tabulated(arrays, coordinates, attrs, outer=["realization"])


def _realization_numbers(posed: Settings) -> Ints:
    """The numbers with which the chains were drawn, if those tell them apart; otherwise their positions."""
    drawn = np.atleast_1d(posed.get("realization", []))
    if len(set(drawn)) == posed["realizations"]:
        return drawn
    return np.arange(posed["realizations"])


def describe_doubts(result: "xr.Dataset", problem: Problem, method: Method | None) -> str | None:
    """What to warn of: which times are doubtful, why, and what would help."""
    if "doubtful" not in result:
        return None
    doubtful = result.doubtful == 1
    if not doubtful.any():
        return None
    if "realization" in result.dims:
        count = int(doubtful.any("time").sum())
        text = f"{count} of the {len(doubtful)} chains are doubtful at some times; the variable `doubtful` marks them."
        return " ".join([text, *_advice_on_sampling(result, problem, method, "such a chain at those times")])
    spoilt = result.isel(time=doubtful.values)
    causes = []
    for solver, rows in _rows_by_solver(spoilt).items():
        own_method = method or solver.method_type()
        causes.append(solver(problem, own_method).explain_doubt(rows))
    causes += _advice_on_sampling(result, problem, method, "these times")
    first = float(spoilt.time.min())
    all_later_are_doubtful = doubtful.values[result.time.values >= first].all()
    which = "The results" if all_later_are_doubtful else "Some results"
    return f"{which} from t = {first:g} on are doubtful. {' '.join(causes)}"


def _advice_on_sampling(result: "xr.Dataset", problem: Problem, method: Method | None, what: str) -> list[str]:
    """What typicality would take at the doubtful times, if the default has declined to use it."""
    if method:
        return []
    doubtful = result.doubtful == 1
    times = result.time.values[doubtful.any([axis for axis in doubtful.dims if axis != "time"]).values]
    extras = frozenset(name for name in ON_REQUEST if name in result)
    advice = advise_sampling(replace(problem, times=times), extras, what)
    return [advice] if advice else []


def _rows_by_solver(result: "xr.Dataset") -> dict[type[Solver[Any]], Solution]:
    """The times of one chain's result that each solver gave."""
    solution = Solution.from_variables({str(name): variable.values for name, variable in result.data_vars.items()})
    used = solvers_named(result.attrs["method"], SOLVERS)
    behind = [solver_behind(solution.at(index), used) for index in range(result.sizes["time"])]
    places = {solver: np.flatnonzero([each is solver for each in behind]) for solver in used}
    return {solver: solution.at(own) for solver, own in places.items() if len(own)}
