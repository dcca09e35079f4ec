"""O(t) itself: as an MPS, and as strings drawn from it."""

from typing import TYPE_CHECKING

import numpy as np

from opspread.base import interrupts
from opspread.base.arrays import Codes
from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import MAX_SHOTS, require_memory, whole
from opspread.model.chains import as_seed
from opspread.model.operators import Operator
from opspread.model.problem import Model, Problem, pose
from opspread.reference.methods import MPS
from opspread.reference.mps import contractions
from opspread.reference.mps.setup import evolution_for
from opspread.reference.mps.tensors import Tensors
from opspread.reference.mps_solver import MPSSolver

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductState


def operator_mps(
    model: Model, time: float, operator: "Operator | None" = None, *, method: MPS | None = None
) -> "MatrixProductState":
    """The operator O(t) = exp(iHt) O exp(-iHt) as a matrix product state of its Pauli amplitudes.

    An `AccuracyWarning` says if truncation or a long step makes the state doubtful.

    Args:
        model: An `XXZ`, an `LBit`, a `SparsePauliOp` as the Hamiltonian, or a `QuantumCircuit` as one period.
        time: The one time, or for a circuit the number of periods.
        operator: Text such as `"0.7 Z2 + 0.5 X2 X3"`, or a `SparsePauliOp`. By default it is Z1, and X1 for ℓ-bits.
        method: An `MPS(...)` with the step, bond and cutoff. By default they are chosen as in `solve`.

    Returns:
        A normalised quimb `MatrixProductState` of real amplitudes, with one tensor for each site from the first on.
        The states 0 to 3 of a site are I, X, Y and Z.

    Raises:
        InputError: If the model, time or operator cannot be used, or `method` is not an `MPS`.

    Examples:
        A field turns X towards -Y.

        >>> import opspread
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> state = opspread.operator_mps(SparsePauliOp("Z", 0.5), time=0.7, operator="X1")
        >>> identity, x, y, z = state.to_dense().ravel()
        >>> print(f"{x:.4f} {y:.4f}")
        0.7648 -0.6442
    """
    from opspread.reference.mps.engines.quimb_engine import to_quimb

    return to_quimb(_evolve(pose(model, [time], operator), method))


def sample_strings(
    model: Model,
    time: float,
    operator: "Operator | None" = None,
    *,
    shots: int = 1000,
    method: MPS | None = None,
    seed: int | None = None,
) -> Codes:
    """Draw Pauli strings from O(t), each with the probability of its squared amplitude.

    They are drawn exactly from the MPS of the operator, so they are what a noiseless experiment would measure.
    An `AccuracyWarning` says if truncation or a long step makes that MPS doubtful.

    Args:
        model: An `XXZ`, an `LBit`, a `SparsePauliOp` as the Hamiltonian, or a `QuantumCircuit` as one period.
        time: The one time, or for a circuit the number of periods.
        operator: Text such as `"0.7 Z2 + 0.5 X2 X3"`, or a `SparsePauliOp`. By default it is Z1, and X1 for ℓ-bits.
        shots: The number of strings.
        method: An `MPS(...)` with the step, bond and cutoff. By default they are chosen as in `solve`.
        seed: A whole number that fixes the draws. By default every call draws others.

    Returns:
        An array with the axes (shot, site), which holds I, X, Y and Z as 0 to 3. Its first column is site 1.

    Raises:
        InputError: If the model, time or operator cannot be used, `method` is not an `MPS`, or the strings do not fit
            in memory.

    Examples:
        >>> import opspread
        >>> strings = opspread.sample_strings(opspread.XXZ([0.3, -1.2, 0.8]), time=2.0, shots=4000, seed=1)
        >>> strings.shape
        (4000, 3)
        >>> masses = (strings > 0).sum(axis=1)
        >>> round(float(masses.mean()), 1)
        1.7
    """
    problem = pose(model, [time], operator)
    shots = whole("shots", shots, 1, MAX_SHOTS)
    rng = np.random.default_rng(as_seed(seed))
    require_memory(shots * (problem.sites + 8), f"Drawing {shots:,} strings", "Ask for fewer shots.")
    return contractions.sample(_evolve(problem, method), shots, rng)[0]


@interrupts.deferred()
def _evolve(problem: Problem, method: MPS | None) -> Tensors:
    """The tensors at the problem's one time."""
    if method is None:
        method = MPS()
    if not isinstance(method, MPS):
        raise InputError(f"method must be MPS(...) here, not {shown(method)}.")
    [(tensors, truncation)] = evolution_for(problem, method).snapshots(progress=True)
    if truncation.doubtful:
        warn(MPSSolver(problem, method).cause_of_doubt(float(truncation.discarded_weight)))
    return tensors
