"""A period is the unitary that Qiskit says the circuit is."""

import re

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, Parameter, PowerModifier
from qiskit.circuit import library as gates
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_statevector, random_unitary
from qiskit.synthesis import SuzukiTrotter
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import opspread
from opspread import AccuracyWarning, InputError
from opspread.model.floquet import from_circuit

from helpers import dense
from helpers.random_circuits import STANDARD, alone, defined, distance, random_circuit

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")


def chain(sites):
    bonds = [(pair, [j, j + 1], 0.3 + 0.02 * j) for j in range(sites - 1) for pair in ("XY", "ZZ")]
    return SparsePauliOp.from_sparse_list([*bonds, ("Y", [0], 0.4), ("Z", [1], -0.7), ("", [], 0.3)], sites)


@pytest.mark.parametrize("seed", range(40))
def test_random_circuits(seed):
    kinds = ["nested", "renamed", "annotated", "annotated", "matrix", "evolution", "clifford", "permutation"]
    circuit = random_circuit(np.random.default_rng(seed), 4, kinds, depth=3)
    assert distance(circuit, Operator.from_circuit(circuit).data) < 1e-11


@pytest.mark.parametrize("seed", range(12))
def test_random_transpiled_circuits(seed):
    circuit = random_circuit(np.random.default_rng(seed), 4, ["nested", "permutation"])
    circuit.swap(0, 2)
    line = [[0, 3], [3, 1], [1, 4], [4, 2]]  # with one ancilla
    device = {"coupling_map": line, "initial_layout": [2, 0, 4, 3]} if seed % 3 else {}
    level = seed % 4 if device else 2
    routed = transpile(circuit, basis_gates=["u", "cx"], optimization_level=level, seed_transpiler=seed, **device)
    assert distance(routed, Operator.from_circuit(routed).data) < 1e-11
    assert distance(routed, np.kron(np.eye(2 if device else 1), Operator(circuit).data)) < 1e-6


def test_a_swap_that_the_transpiler_took_out():
    circuit = QuantumCircuit(3)
    circuit.rxx(0.4, 0, 1)
    circuit.swap(0, 2)
    routed = transpile(circuit, basis_gates=["u", "cx"])
    assert routed.layout.routing_permutation() == [2, 1, 0]
    assert opspread.solve(routed, [1]).length.item() == pytest.approx(3)


class Disagreeing(Gate):
    def __init__(self, width):
        super().__init__("ccx", width, [])
        self.definition = QuantumCircuit(width)

    def __array__(self, dtype=None, copy=None):
        return random_unitary(2**self.num_qubits, seed=1).data


@pytest.mark.parametrize(
    "operation",
    [
        *(gate.base_class(*[0.3, -1.1, 0.7, 2][: len(gate.params)]) for gate in STANDARD if gate.num_qubits > 2),
        gates.CCXGate(ctrl_state=1),
        gates.MCXGate(4, ctrl_state=5),
        gates.RYGate(0.3).control(3, annotated=False),
        gates.QFTGate(4),
        gates.PauliGate("XYZ"),
        gates.DiagonalGate(np.exp(1j * np.arange(8) ** 2)),
        gates.HamiltonianGate(chain(3).to_matrix(), 1e-5),
        gates.LinearFunction([[1, 1, 0], [0, 1, 1], [0, 0, 1]]),
        gates.StatePreparation(random_statevector(8, seed=1)),
        gates.UnitaryGate(gates.C3XGate().to_matrix()),
        gates.PauliEvolutionGate(chain(2), 0.7).control(2, ctrl_state=1),
        gates.PauliEvolutionGate([chain(3), SparsePauliOp("XXX")], -0.7),
        AnnotatedOperation(gates.GlobalPhaseGate(0.4), ControlModifier(3, 2)),
        AnnotatedOperation(gates.RXXGate(1e-9), ControlModifier(4)),
        AnnotatedOperation(gates.CCXGate(), PowerModifier(0.5)),
        Disagreeing(3),
    ],
    ids=lambda operation: operation.name,
)
def test_wide_operations(operation):
    assert distance(alone(operation), Operator(operation).data) < 1e-12


@pytest.mark.parametrize("sites", [3, 4, 5])
@pytest.mark.parametrize("time", [1e-9, 1e-4, 3])
def test_no_angle_of_a_wide_matrix_is_dropped(sites, time):
    matrix = expm(-1j * time * chain(sites).to_matrix())
    assert distance(alone(gates.UnitaryGate(matrix)), matrix) < 1e-13


def test_small_angles_over_many_periods():
    model = opspread.XXZ([0.6, 0, -1])
    gate = gates.UnitaryGate(expm(-1e-4j * dense.hamiltonian_of(model).to_matrix()))
    assert opspread.solve(alone(gate), [30_000]).length.item() == pytest.approx(2.470, abs=5e-4)
    controlled = np.kron(np.eye(8), np.diag([1, 0])) + np.kron(gate.to_matrix(), np.diag([0, 1]))
    assert distance(alone(gate.control(annotated=False)), controlled) < 1e-13


@pytest.mark.parametrize("sites", [1, 2, 3, 6])
def test_an_evolution_is_exact_bare_or_wrapped(sites):
    terms = chain(sites) if sites > 1 else SparsePauliOp(["X", "Z"], [0.3, 0.5])
    bare = alone(gates.PauliEvolutionGate(terms, 0.2))
    for circuit in (bare, alone(bare.to_gate())):
        assert distance(circuit, expm(-0.2j * terms.to_matrix())) < 1e-11


def error_on_a_state(circuit, terms, time):
    state = random_statevector(2**circuit.num_qubits, seed=0)
    evolved = Statevector(expm_multiply(-1j * time * terms.to_matrix(sparse=True), state.data))
    for gate in from_circuit(circuit).gates:  # those of the inverse
        evolved = evolved.evolve(Operator(gate.matrix), list(gate.sites[::-1]))
    return np.linalg.norm(evolved.data * np.exp(-1j * np.angle(state.inner(evolved))) - state.data)


def test_wide_evolutions_are_exact_or_say_so():
    assert error_on_a_state(alone(gates.PauliEvolutionGate(chain(10), 0.3)), chain(10), 0.3) < 1e-10
    commuting = SparsePauliOp.from_sparse_list([("XZX", [j, j + 1, j + 2], 0.1 * j) for j in range(11)], 13)
    assert error_on_a_state(alone(gates.PauliEvolutionGate(commuting, 2)), commuting, 2) < 1e-12
    with pytest.warns(AccuracyWarning, match="miss its matrix by") as caught:
        error = error_on_a_state(alone(gates.PauliEvolutionGate(chain(10), 8)), chain(10), 8)
    assert float(re.search(r"by (\S+)", str(caught[0].message))[1]) == pytest.approx(error, rel=0.5)
    with pytest.warns(AccuracyWarning, match="13 qubits is approximated"):
        assert error_on_a_state(alone(gates.PauliEvolutionGate(chain(13), 1)), chain(13), 1) < 1e-5


def test_what_is_approximate_is_said():
    stepped = alone(gates.PauliEvolutionGate(chain(2), 1, synthesis=SuzukiTrotter(order=2)))
    with pytest.warns(AccuracyWarning, match="synthesis"):
        assert distance(stepped, expm(-1j * chain(2).to_matrix())) < 1e-12
    assert distance(stepped.decompose(), Operator(stepped.decompose()).data) < 1e-12
    controlled = alone(alone(gates.PauliEvolutionGate(chain(2), 1)).to_gate().control(annotated=False))
    with pytest.warns(AccuracyWarning, match="annotated=True"):
        assert distance(controlled, Operator(controlled).data) < 1e-11
    rounded = random_unitary(8, seed=2).data.round(9)
    with pytest.warns(AccuracyWarning, match="nearest unitary"):
        assert distance(alone(gates.UnitaryGate(rounded)), rounded) < 1e-8
    with pytest.warns(AccuracyWarning, match="too wide to check"):
        from_circuit(alone(Disagreeing(10)))


def test_boxes_and_loops():
    circuit, plain = QuantumCircuit(3, 1), QuantumCircuit(3)
    with circuit.box():
        circuit.cx(2, 0)
        circuit.delay(10, 1)
        with circuit.for_loop([1, 4]) as turn:
            circuit.rx(0.3 * turn, 2)
            circuit.barrier()
            with circuit.for_loop(range(2)):
                circuit.cry(0.1 * turn, 2, 1)
    plain.cx(2, 0)
    for turn in (1, 4):
        plain.rx(0.3 * turn, 2)
        plain.cry(0.2 * turn, 2, 1)
    assert distance(circuit, Operator(plain).data) < 1e-13


def branching(circuit):
    with circuit.if_test((0, 1)):
        circuit.x(0)


def breaking(circuit):
    with circuit.for_loop(range(2)):
        circuit.x(0)
        circuit.break_loop()


def looping(circuit):
    with circuit.for_loop(range(10**9)):
        circuit.x(0)


def nesting(circuit):
    gate = gates.XGate()
    for _ in range(1500):
        gate = defined("deep", alone(gate))
    circuit.append(gate, [0])


def doubling(circuit):
    text = "".join(f"gate g{k + 1}(t) a {{g{k}(t + 1) a; g{k}(2 * t) a;}}" for k in range(40))
    circuit.compose(qasm2.loads(f"gate g0(t) a {{U(t,0,0) a;}} {text} qreg q[1]; g40(1) q;"), inplace=True, copy=False)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda circuit: circuit.measure(0, 0), "'measure'"),
        (lambda circuit: circuit.reset(0), "'reset'"),
        (lambda circuit: circuit.initialize([0, 1], 0), "'reset'"),
        (branching, "'if_else'"),
        (breaking, "'break_loop'"),
        (lambda circuit: circuit.rx(Parameter("a"), 0), "free parameter a"),
        (lambda circuit: circuit.rx(np.nan, 0), "finite"),
        (lambda circuit: circuit.append(Gate("ccx", 3, []), range(3)), "no matrix"),
        (lambda circuit: circuit.append(gates.UnitaryGate(np.ones((2, 2)), check_input=False), [0]), "not unitary"),
        (lambda circuit: circuit.append(gates.PauliEvolutionGate(chain(30), 1e9), range(30)), "SparsePauliOp itself"),
        (lambda circuit: circuit.append(AnnotatedOperation(gates.QFTGate(30), PowerModifier(0.5)), range(30)), "30 q"),
        (looping, "200,000 gates"),
        (doubling, "200,000 gates"),
        (nesting, "200 deep"),
    ],
)
def test_refusals(add, message):
    circuit = QuantumCircuit(30, 1)
    add(circuit)
    with pytest.raises(InputError, match=message):
        opspread.solve(circuit, [1])
