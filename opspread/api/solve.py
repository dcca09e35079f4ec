"""`solve`: the answer without shots, stored as it goes if there is a folder for it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from opspread.api.solve_folder import solve_in_folder
from opspread.base.errors import warn
from opspread.base.limits import flag
from opspread.base.text import PathLike, as_path
from opspread.model.ensemble import Models, pose_all
from opspread.model.geometry import warn_unless_open_chain
from opspread.model.operators import Operator
from opspread.model.results import as_observables
from opspread.model.times import Times
from opspread.reference.methods import ED, MPS, Typicality
from opspread.reference.selection import as_method
from opspread.reference.solving import describe_doubts, solve_ensemble

if TYPE_CHECKING:
    import xarray as xr


def solve(
    model: Models,
    times: Times,
    operator: "Operator | None" = None,
    *,
    method: MPS | ED | Typicality | str | None = None,
    observables: str | Iterable[str] | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> "xr.Dataset":
    """The distributions of length and mass of O(t) = exp(iHt) O exp(-iHt), computed without shots.

    An `AccuracyWarning` names the times at which the mean length may be off by 0.02, and says what would help.
    Typicality gives error bars instead, and warns only if it cannot bring them down to its `error`.

    Args:
        model: An `XXZ`, an `LBit`, a `SparsePauliOp` as the Hamiltonian, or a `QuantumCircuit` as one period.
            A list of such models, all of one size, gives the result a `realization` axis.
        times: Numbers, or text such as `"1,2,4"`, `"0:10:21"` (start:stop:count) or `"log:0.1:1e4:50"`.
            For a circuit they count periods.
        operator: Text such as `"0.7 Z2 + 0.5 X2 X3"`, or a `SparsePauliOp`. By default it is Z1, and X1 for ℓ-bits.
        method: `MPS(...)`, `ED()`, `ED(window=n)` or `Typicality(...)`, or the name `"mps"`, `"ed"`, `"typicality"` or
            `"auto"`. By default the cheapest right one is taken for each time, and `attrs["method"]` names those that
            were.
        observables: `"all"`, or some of `p_width`, `p_left`, `density`, `otoc`, `autocorrelation`, `entropy`, `renyi2`
            and `magic`.
        out: A folder that keeps the work as it is done. The same call carries on in it, and one with more times adds
            them.
        overwrite: Whether to replace whatever else was solved or run in `out`.
        progress: Whether to show a progress bar.

    Returns:
        A dataset with `length`, `mass`, `p_length` and `p_mass` at each time, the observables asked for, and the errors
        that the method has, such as `discarded_weight`, `doubtful` or typicality's `length_error`. Each variable has
        a `description`.

    Raises:
        InputError: If an argument cannot be used, the method does not take the problem or lacks the memory for it, or
            `out` holds something else.

    Examples:
        >>> import opspread
        >>> result = opspread.solve(opspread.XXZ([0.3, -1.2, 0.8]), times=[0, 2.0])
        >>> result.length.values.round(4).tolist(), result.attrs["method"]
        ([1.0, 1.7668], 'ed')
    """
    ensemble = pose_all(model, times, operator)
    chosen = as_method(method)
    extras = as_observables(observables)
    overwrite = flag("overwrite", overwrite)
    progress = flag("progress", progress)
    warn_unless_open_chain(ensemble.problems)
    if out is None:
        result = solve_ensemble(ensemble, chosen, extras, None, progress=progress)
    else:
        result = solve_in_folder(as_path(out), ensemble, chosen, extras, overwrite=overwrite, progress=progress)
    doubts = describe_doubts(result, ensemble.problems[0], chosen)
    if doubts:
        warn(doubts)
    return result
