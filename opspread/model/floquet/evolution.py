"""A `PauliEvolutionGate` as exp(-iHt), which is its matrix in Qiskit. Its definition there is only a Trotter step."""

import math
from collections import defaultdict
from itertools import islice

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.synthesis import LieTrotter, MatrixExponential
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import expm_multiply

from opspread.base.errors import InputError
from opspread.base.limits import MAX_PERIOD_GATES, real
from opspread.model.chains import Hamiltonian
from opspread.model.floquet.factors import (
    EXACT,
    MAX_DENSE_QUBITS,
    Factor,
    Product,
    error_of,
    global_phase,
    placed,
    probe,
)
from opspread.model.floquet.shannon import shannon
from opspread.model.paulis import LETTERS, PauliSum, X, Z, collect, support
from opspread.model.splitting import ProductFormula

_MAX_CHECKED_QUBITS = 12
_STEP = 0.5  # An unchecked step turns the terms that meet at one qubit by at most this angle in all.
_REMEDY = "Pass its SparsePauliOp itself as the model, or call decompose() on the circuit for Qiskit's Trotter steps."


def evolution(gate: PauliEvolutionGate) -> tuple[Product, list[str]]:
    """The gate's factors, and a sentence on whatever is approximate about them."""
    terms = _exponent(gate)
    product = global_phase(terms.pop((), 0.0))
    notes = []
    for cluster in _clusters(terms):
        qubits = support(cluster)
        part, note = _exponential(_renumbered(cluster, qubits))
        if note:
            notes.append(note)
        product += placed(part, qubits)
        _check_count(len(product))
    is_default = isinstance(gate.synthesis, LieTrotter) and gate.synthesis.reps == 1
    is_exact = isinstance(gate.synthesis, MatrixExponential)
    if not (is_default or is_exact or _commute(Hamiltonian(gate.num_qubits, terms))):
        notes.append(
            "A PauliEvolutionGate stands for exp(-iHt), so its `synthesis` is not used. "
            "Call decompose() on the circuit to get those Trotter steps instead."
        )
    return product, notes


def _renumbered(terms: PauliSum, qubits: list[int]) -> Hamiltonian:
    """The terms on a chain that has only these qubits."""
    site_of = {qubit: site for site, qubit in enumerate(qubits)}
    renumbered = {}
    for string, value in terms.items():
        renumbered[tuple((site_of[qubit], pauli) for qubit, pauli in string)] = value
    return Hamiltonian(len(qubits), renumbered)


def _exponential(model: Hamiltonian) -> tuple[Product, str | None]:
    """The factors of exp(iA), and a sentence if they are approximate."""
    if model.sites > 2 and _commute(model):
        return _trotter(model, 1, order=1), None
    if model.sites <= _MAX_CHECKED_QUBITS:
        product, error = _checked(model)
        if error > EXACT:
            return product, f"The gates of a PauliEvolutionGate miss its matrix by {error:.0e} a period. {_REMEDY}"
        return product, None
    steps = _safe_steps(model)
    note = (
        f"A PauliEvolutionGate on {model.sites} qubits is approximated by {steps:,} Trotter steps of order 4, "
        f"and is too wide to check against its matrix. {_REMEDY}"
    )
    return _trotter(model, steps, order=4), note


def _exponent(gate: PauliEvolutionGate) -> PauliSum:
    """The terms of A = -Ht, so that the gate is exp(iA)."""
    time = real("The time of a PauliEvolutionGate", float(gate.time))
    terms = []
    operators = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    for operator in operators:
        if isinstance(operator, SparseObservable):  # Each projector, as of a control, doubles the Pauli strings.
            projectors = [sum(letter not in "XYZ" for letter in term.bit_labels()) for term in operator]
            _check_count(sum(2**count for count in projectors))
            operator = operator.as_paulis()
        for letters, qubits, coefficient in operator.to_sparse_list():
            string = tuple(sorted(zip(qubits, map(LETTERS.index, letters), strict=True)))
            value = real("A coefficient of a PauliEvolutionGate", complex(coefficient).real)
            terms.append((string, -time * value))
    _check_count(len(terms))
    return collect(terms)


def _incidence(terms: PauliSum, width: int, *, leaving_out: int | None = None) -> csr_array:
    """A (term, qubit) matrix with a 1 wherever a term has a Pauli other than `leaving_out`."""
    entries = [(row, qubit) for row, string in enumerate(terms) for qubit, pauli in string if pauli != leaving_out]
    rows, columns = np.array(entries, dtype=int).reshape(-1, 2).T
    return csr_array((np.ones(len(rows), dtype=int), (rows, columns)), shape=(len(terms), width))


def _clusters(terms: PauliSum) -> list[PauliSum]:
    """The terms in groups that share no qubit, and so can be exponentiated one by one."""
    if not terms:
        return []
    incidence = _incidence(terms, support(terms)[-1] + 1)
    _, cluster_of = connected_components(incidence.T @ incidence)
    clusters: dict[int, PauliSum] = defaultdict(dict)
    for string, value in terms.items():
        clusters[cluster_of[string[0][0]]][string] = value
    return list(clusters.values())


def _commute(model: Hamiltonian) -> bool:
    """Whether all the terms commute with each other."""
    x = _incidence(model.terms, model.sites, leaving_out=Z)
    z = _incidence(model.terms, model.sites, leaving_out=X)
    for start in range(0, len(model.terms), 100):  # in blocks, to bound the memory
        rows = slice(start, start + 100)
        symplectic_products = x[rows] @ z.T + z[rows] @ x.T
        if (symplectic_products.data % 2).any():
            return False
    return True


def _checked(model: Hamiltonian) -> tuple[Product, float]:
    """exp(iA) and its error. Trotter steps keep the gates local, and are used unless its matrix needs fewer."""
    listed = [
        ("".join(LETTERS[pauli] for _, pauli in string), [qubit for qubit, _ in string], value)
        for string, value in model.terms.items()
    ]
    exponent = SparsePauliOp.from_sparse_list(listed, model.sites).to_matrix(sparse=True)
    steps = _safe_steps(model)
    step_gates = 12 * sum(1 if len(string) <= 2 else 4 * len(string) for string in model.terms)  # at most
    has_matrix = model.sites <= MAX_DENSE_QUBITS
    affordable = 4**model.sites // 2 if has_matrix else MAX_PERIOD_GATES // 4
    if not has_matrix or steps * step_gates < affordable:
        product = _trotter(model, steps, order=4)
        probed = expm_multiply(1j * exponent, probe(model.sites))
        error = error_of(product, probed)
        while error > EXACT:
            finer = math.ceil(1.2 * steps * (error / EXACT) ** 0.25)
            if len(product) * finer / steps > affordable:
                break
            steps = finer
            product = _trotter(model, steps, order=4)
            error = error_of(product, probed)
        if error <= EXACT or not has_matrix:
            return product, error
    energies, vectors = np.linalg.eigh(exponent.toarray())
    matrix = vectors * np.exp(1j * energies) @ vectors.conj().T
    product = shannon(matrix)
    return product, error_of(product, matrix @ probe(model.sites))


def _safe_steps(model: Hamiltonian) -> int:
    angles = np.abs(list(model.terms.values())) @ _incidence(model.terms, model.sites)
    return math.ceil(angles.max() / _STEP)


def _trotter(model: Hamiltonian, steps: int, *, order: int) -> Product:
    _check_count(steps * model.sites)
    formula = ProductFormula(model.terms, model.sites, 1 / steps, order)
    gates = list(islice(formula.whole_steps(steps), MAX_PERIOD_GATES + 1))
    _check_count(len(gates))
    return [Factor(gate.sites[::-1], gate.matrix) for gate in gates]


def _check_count(gates: int) -> None:
    if gates > MAX_PERIOD_GATES:
        raise InputError(f"A PauliEvolutionGate needs more than the limit of {MAX_PERIOD_GATES:,} gates. {_REMEDY}")
