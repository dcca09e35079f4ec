"""Qiskit's operations as factors on one or two qubits.

As in Qiskit's `Operator`, an operation is its own matrix if it has one, and otherwise its definition. Its name means
nothing. Global phases are kept throughout, since a control turns them into relative ones.
"""

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    BoxOp,
    CircuitInstruction,
    ControlFlowOp,
    ControlledGate,
    ControlModifier,
    Delay,
    ForLoopOp,
    Gate,
    Instruction,
    InverseModifier,
    Operation,
    QuantumCircuit,
    Store,
)
from qiskit.circuit.library import HamiltonianGate, MCPhaseGate, PauliEvolutionGate, PermutationGate, UnitaryGate
from qiskit.quantum_info import Clifford, Operator

from opspread.base.arrays import Complexes
from opspread.base.errors import InputError
from opspread.base.limits import MAX_POWER, check_gates, check_nesting, real
from opspread.model.floquet.evolution import evolution
from opspread.model.floquet.factors import (
    EXACT,
    MAX_DENSE_QUBITS,
    Factor,
    Product,
    dense,
    error_of,
    global_phase,
    inverse,
    placed,
    probe,
    swaps,
)
from opspread.model.floquet.shannon import eigenphases, shannon
from opspread.model.floquet.size import has_matrix
from opspread.model.paulis import MATRICES, X

_MAX_COMPARED_QUBITS = 6


class Expansion:
    """The work on one circuit, with `notes` on whatever had to be approximated."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._standard: dict[tuple[object, ...], Product] = {}
        self._known: dict[int, tuple[Operation, Product]] = {}  # Holding the operation keeps its id from being reused.
        self._visited = 0

    def instruction(self, instruction: CircuitInstruction, depth: int) -> Product:
        """The factors on the instruction's own qubits, which count from 0."""
        self._visited = check_gates(self._visited + 1)
        if not instruction.is_standard_gate():
            return self._operation(instruction.operation, depth)
        key = (instruction.name, *instruction.params)
        if key not in self._standard:
            self._standard[key] = self._standard_gate(instruction, depth)
        return self._standard[key]

    def _standard_gate(self, instruction: CircuitInstruction, depth: int) -> Product:
        for angle in instruction.params:
            real(f"The angle of the gate {instruction.name!r}", float(angle))
        width = len(instruction.qubits)
        if width <= 2:
            return [Factor(tuple(range(width)), instruction.matrix)]
        return self._circuit(instruction.operation.definition, depth)

    def _circuit(self, circuit: QuantumCircuit, depth: int) -> Product:
        check_nesting(depth + 1)
        index = {qubit: k for k, qubit in enumerate(circuit.qubits)}
        product = global_phase(real("A global phase", float(circuit.global_phase)))
        for instruction in circuit.data:
            own = self.instruction(instruction, depth + 1)
            if own:
                product += placed(own, [index[qubit] for qubit in instruction.qubits])
                check_gates(len(product))
        return product

    def _operation(self, operation: Operation, depth: int) -> Product:
        if isinstance(operation, Barrier | Delay | Store):
            return []
        if isinstance(operation, ControlFlowOp):
            return self._control_flow(operation, depth)
        if id(operation) not in self._known:
            product, width = self._unitary(operation, depth), operation.num_qubits
            if width <= 2 and len(product) > 1:
                product = [Factor(tuple(range(width)), dense(product, width))]
            self._known[id(operation)] = operation, product
        return self._known[id(operation)][1]

    def _control_flow(self, operation: ControlFlowOp, depth: int) -> Product:
        if isinstance(operation, BoxOp):
            return self._circuit(operation.body, depth)
        if not isinstance(operation, ForLoopOp):
            raise _not_unitary(operation)
        values, variable, body = operation.params
        if variable not in body.parameters:
            once = self._circuit(body, depth)
            check_gates(len(once) * len(values))
            return once * len(values)
        product = []
        for value in values:
            product += self._circuit(body.assign_parameters({variable: value}), depth)
            check_gates(len(product))
        return product

    def _unitary(self, operation: Operation, depth: int) -> Product:
        if isinstance(operation, AnnotatedOperation):
            return self._annotated(operation, depth)
        if isinstance(operation, Clifford):
            return self._circuit(operation.to_circuit(), depth)
        if isinstance(operation, PermutationGate):
            return swaps([int(source) for source in operation.pattern])
        if isinstance(operation, PauliEvolutionGate):
            product, notes = evolution(operation)
            self.notes += notes
            return product
        if has_matrix(operation):
            return self._with_matrix(operation, depth)
        if not isinstance(operation, Instruction) or operation.definition is None:
            if isinstance(operation, Gate):
                raise InputError(f"The gate {operation.name!r} has no matrix or definition. Define it, or remove it.")
            raise _not_unitary(operation)
        if type(operation) is ControlledGate:
            return self._controlled_gate(operation, depth)
        return self._circuit(operation.definition, depth)

    def _with_matrix(self, gate: Gate, depth: int) -> Product:
        """The gate's definition where that agrees with its matrix, since it is usually the shorter product."""
        width = gate.num_qubits
        is_defined = width > 2 and not isinstance(gate, UnitaryGate | HamiltonianGate) and gate.definition is not None
        if is_defined and width > MAX_DENSE_QUBITS:
            if not gate.base_class.__module__.startswith("qiskit.circuit.library"):
                self.notes.append(
                    f"The gate {gate.name!r} is too wide to check against its matrix, so its definition is used."
                )
            return self._circuit(gate.definition, depth)
        _check_dense(gate.name, width)
        matrix = self._nearest_unitary(np.array(gate, dtype=complex), gate.name)
        if is_defined:
            product = self._circuit(gate.definition, depth)
            if error_of(product, matrix @ probe(width)) < EXACT:
                return product
        return self._synthesised(matrix, gate.name)

    def _nearest_unitary(self, matrix: Complexes, name: str) -> Complexes:
        if not np.isfinite(matrix).all():
            raise InputError(f"The gate {name!r} has an angle or an entry that is not a finite number.")
        error = np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max()
        if error < 1e-13:
            return matrix
        if not error < 1e-4:
            raise InputError(f"The matrix of the gate {name!r} is not unitary: U U† misses 1 by {error:.1g}.")
        if error > EXACT:
            self.notes.append(f"The gate {name!r} is unitary only to {error:.0e}, so the nearest unitary is used.")
        left, _, right = np.linalg.svd(matrix)
        return left @ right

    def _synthesised(self, matrix: Complexes, name: str) -> Product:
        width = len(matrix).bit_length() - 1
        if width <= 2:
            return [Factor(tuple(range(width)), matrix)]
        product = shannon(matrix)
        error = error_of(product, matrix @ probe(width))
        if error > EXACT:
            self.notes.append(f"The gates that stand for {name!r} miss its matrix by {error:.0e} in each period.")
        return product

    def _controlled_gate(self, gate: ControlledGate, depth: int) -> Product:
        """A gate from `control()`, which Qiskit defines through an approximate synthesis that goes by gate names."""
        base, controls = gate.base_gate, gate.num_ctrl_qubits
        fits = base.num_qubits + controls == gate.num_qubits
        if fits and isinstance(base, UnitaryGate):
            return self._controlled(self._operation(base, depth), base.num_qubits, controls, gate.ctrl_state)
        product = self._circuit(gate.definition, depth)
        if fits and gate.num_qubits <= _MAX_COMPARED_QUBITS and not base.params:
            base_matrix = dense(self._operation(base, depth), base.num_qubits)
            meant = _controlled_matrix(base_matrix, controls, gate.ctrl_state)
            error = error_of(product, meant @ probe(gate.num_qubits))
            if error > EXACT:
                self.notes.append(
                    f"Qiskit's definition of {gate.name!r}, which is used, misses the controlled {base.name!r} by "
                    f"{error:.0e}. Build the gate with control(annotated=True) to make it exact."
                )
        return product

    def _annotated(self, operation: AnnotatedOperation, depth: int) -> Product:
        check_nesting(depth + 1)
        base = operation.base_op
        product, width = self._operation(base, depth + 1), base.num_qubits
        for modifier in operation.modifiers:
            if isinstance(modifier, InverseModifier):
                product = inverse(product)
            elif isinstance(modifier, ControlModifier):
                product = self._controlled(product, width, modifier.num_ctrl_qubits, modifier.ctrl_state)
                width += modifier.num_ctrl_qubits
            else:
                power = real("The power of a gate", modifier.power, -MAX_POWER, MAX_POWER)
                product = self._power(product, width, power, base.name)
        return product

    def _power(self, product: Product, width: int, power: float, name: str) -> Product:
        repeated = len(product) * abs(power)
        has_no_matrix = width > MAX_DENSE_QUBITS
        repeating_is_shorter = width > 2 and repeated < 4**width // 2
        if power.is_integer() and (has_no_matrix or repeating_is_shorter):
            check_gates(int(repeated))
            once = product if power > 0 else inverse(product)
            return once * int(abs(power))
        _check_dense(f"{name}^{power:g}", width)
        matrix = Operator(dense(product, width)).power(power, assume_unitary=True).data  # on Qiskit's branch
        return self._synthesised(self._nearest_unitary(matrix, f"{name}^{power:g}"), name)

    def _controlled(self, product: Product, width: int, controls: int, state: int) -> Product:
        """The product where the first `controls` qubits are in `state`. Only each factor's eigenphases need them."""
        if width + controls <= 2:
            return [Factor(tuple(range(width + controls)), _controlled_matrix(dense(product, width), controls, state))]
        flips = [Factor((qubit,), MATRICES[X]) for qubit in range(controls) if not state >> qubit & 1]
        result = list(flips)
        for qubits, matrix in placed(product, range(controls, controls + width)):
            if len(qubits) + controls <= 2:
                controlled = _controlled_matrix(matrix, controls, 2**controls - 1)
                result.append(Factor((*range(controls), *qubits), controlled))
                continue
            phases, vectors = eigenphases(matrix)
            result.append(Factor(qubits, vectors.conj().T))
            for ones in range(len(phases)):
                chosen = [qubit for k, qubit in enumerate(qubits) if ones >> k & 1]
                chosen = [*range(controls), *chosen]
                result += placed(self._phase_on_ones(phases[ones], len(chosen)), chosen)
                # This phase falls on every state that has these ones, and so on some later states too.
                also_hit = [later for later in range(ones + 1, len(phases)) if later & ones == ones]
                phases[also_hit] -= phases[ones]
            result.append(Factor(qubits, vectors))
            check_gates(len(result))
        return result + flips

    def _phase_on_ones(self, angle: float, width: int) -> Product:
        if abs(angle) < 1e-15:
            return []
        if width <= 2:
            return [Factor(tuple(range(width)), np.diag([1] * (2**width - 1) + [np.exp(1j * angle)]))]
        check_gates(width**2)  # Qiskit's definition grows at least so fast.
        return self._circuit(MCPhaseGate(angle, width - 1).definition, 0)


def _controlled_matrix(matrix: Complexes, controls: int, state: int) -> Complexes:
    result = np.eye(len(matrix) << controls, dtype=complex)
    result[state :: 2**controls, state :: 2**controls] = matrix
    return result


def _check_dense(name: str, width: int) -> None:
    if width > MAX_DENSE_QUBITS:
        raise InputError(
            f"The gate {name!r} is a general matrix on {width} qubits, and the limit is {MAX_DENSE_QUBITS}. "
            "Build it from smaller gates."
        )


def _not_unitary(operation: Operation) -> InputError:
    return InputError(f"A period must be a fixed unitary, but the circuit holds {operation.name!r}. Remove it.")
