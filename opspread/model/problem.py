"""A user's model, operator and times, converted and checked once for every layer."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from opspread.base.arrays import Floats
from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_RESULT_VALUES, MAX_SITES, whole
from opspread.model.chains import XXZ, Hamiltonian, LBit, drawn_with, terms_of
from opspread.model.floquet import Floquet, from_circuit
from opspread.model.gates import Gate, fuse
from opspread.model.operators import Operator, as_operator, normalised, parse_terms
from opspread.model.paulis import PauliSum, collect, conserves_total_z, from_qiskit, sum_label
from opspread.model.times import Times, as_periods, as_times

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp

Dynamics = XXZ | LBit | Hamiltonian | Floquet
"""A model in the form that the rest of the package takes."""
Model: TypeAlias = "Dynamics | SparsePauliOp | QuantumCircuit"
"""A model as a user gives it."""

_DRAWING_ARGUMENTS = ("kappa", "strength", "disorder", "model_seed", "realization")


@dataclass(frozen=True, eq=False)
class Problem:
    """The question that is put to a solver or a circuit: how does this operator look at these times?"""

    model: Dynamics
    operator: PauliSum
    times: Floats

    @property
    def sites(self) -> int:
        return self.model.sites

    @property
    def amplitudes(self) -> PauliSum:
        """The operator, scaled so that the squares of its coefficients sum to 1."""
        return normalised(self.operator)

    def model_conserves_total_z(self) -> bool:
        if isinstance(self.model, Floquet):
            return all(gate.conserves_total_z() for gate in fuse(self.model.gates))
        return conserves_total_z(terms_of(self.model))

    def settings(self) -> dict[str, Any]:
        """What a result records of the problem, as flat values."""
        return _model_settings(self.model) | {"operator": sum_label(self.operator)}

    def to_json(self) -> dict[str, Any]:
        """Everything needed to pose the problem again with `from_json`."""
        record = self.settings() | {"times": self.times.tolist()}
        if isinstance(self.model, LBit):
            record["couplings"] = self.model.couplings.ravel().tolist()
        if isinstance(self.model, Floquet):
            record["gates"] = [_gate_to_json(gate) for gate in self.model.gates]
        return record


def pose(model: Model, times: Times, operator: "Operator | None") -> Problem:
    """Convert and check what a user gave. The default operator is Z1, and X1 for ℓ-bits, which conserve every Z."""
    dynamics = model if isinstance(model, Dynamics) else _from_qiskit(model)
    if operator is None:
        operator = "X1" if isinstance(dynamics, LBit) else "Z1"
    terms = as_operator(operator, dynamics.sites)
    values = as_periods(times) if isinstance(dynamics, Floquet) else as_times(times)
    if len(values) * dynamics.sites > MAX_RESULT_VALUES:
        raise InputError(
            f"{len(values):,} times on {dynamics.sites:,} sites are over the limit of "
            f"{MAX_RESULT_VALUES:,} values in one histogram table. Ask for fewer times."
        )
    return Problem(dynamics, terms, values)


def _from_qiskit(model: Any) -> Dynamics:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp

    if not isinstance(model, QuantumCircuit | SparsePauliOp):
        raise InputError(f"model must be an XXZ, an LBit, a SparsePauliOp or a QuantumCircuit, not {shown(model)}.")
    sites = whole("The model's number of qubits", model.num_qubits, 1, MAX_SITES)
    if isinstance(model, QuantumCircuit):
        return from_circuit(model)
    return Hamiltonian(sites, from_qiskit(model, "Hamiltonian"))


def on_first_sites(problem: Problem, sites: int) -> Problem:
    """The problem without the terms or gates that reach beyond its first `sites` sites, which hold the operator."""
    model = problem.model
    if isinstance(model, Floquet):
        gates = tuple(gate for gate in model.gates if gate.sites[-1] < sites)
        return replace(problem, model=Floquet(sites, gates))
    terms = {}
    for string, value in terms_of(model).items():
        last_site, _ = string[-1]
        if last_site < sites:
            terms[string] = value
    return replace(problem, model=Hamiltonian(sites, terms))


def from_json(record: dict[str, Any]) -> Problem:
    """The problem that `Problem.to_json` stored."""
    model = _model_from_json(record)
    if isinstance(model, XXZ | LBit):
        drawn_with(model).update({name: record[name] for name in _DRAWING_ARGUMENTS if name in record})
    return pose(model, record["times"], record["operator"])


def _model_settings(model: Dynamics) -> dict[str, Any]:
    if isinstance(model, Floquet):
        return {"model": "circuit", "sites": model.sites, "gates_per_period": len(model.gates)}
    if isinstance(model, Hamiltonian):
        return {"model": "hamiltonian", "sites": model.sites, "hamiltonian": sum_label(model.terms)}
    fields = {"fields": model.fields.tolist(), **drawn_with(model)}
    if isinstance(model, XXZ):
        couplings = {"delta": model.delta, "hopping": model.hopping, "transverse": model.transverse}
        return {"model": "xxz", "sites": model.sites, **couplings, **fields}
    settings = {"model": "lbit", "sites": model.sites, **fields}
    if not drawn_with(model):  # Random couplings are many, and follow from their seed.
        settings["couplings"] = model.couplings.ravel().tolist()
    return settings


def _model_from_json(record: dict[str, Any]) -> Dynamics:
    sites = whole("sites", record["sites"], 1, MAX_SITES)
    if record["model"] == "xxz":
        return XXZ(record["fields"], record["delta"], record["hopping"], record["transverse"])
    if record["model"] == "lbit":
        return LBit(record["fields"], np.reshape(record["couplings"], (sites, sites)))
    if record["model"] == "hamiltonian":
        text = record["hamiltonian"] or "0 I"  # A sum of no terms is stored as no text.
        return Hamiltonian(sites, collect(parse_terms(text, sites)))
    return Floquet(sites, tuple(_gate_from_json(gate) for gate in record["gates"]))


def _gate_to_json(gate: Gate) -> dict[str, Any]:
    return {
        "name": gate.name,
        "sites": gate.sites,
        "real": gate.matrix.real.tolist(),
        "imag": gate.matrix.imag.tolist(),
    }


def _gate_from_json(record: dict[str, Any]) -> Gate:
    matrix = record["real"] + 1j * np.array(record["imag"])
    return Gate(tuple(record["sites"]), matrix, record["name"])
