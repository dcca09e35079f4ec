"""A program's statements carried out, to give a circuit."""

from collections.abc import Sequence

from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    ControlModifier,
    Gate,
    InverseModifier,
    Operation,
    PowerModifier,
    QuantumCircuit,
)

from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_POWER, MAX_SITES, check_gates, check_nesting, real, whole
from opspread.readers.layouts import counted
from opspread.readers.openqasm.expressions import Number
from opspread.readers.openqasm.scope import ITEMS_A_GATE, OneQubit, Qubits, Scope, Tally
from opspread.readers.openqasm.syntax import Call, Command, Definition, LineError, Statement, size_of

Applied = list[tuple[Operation, tuple[int, ...]]]


class Program:
    """Carries out the statements, and then holds their `circuit` and the `tally` of what they used."""

    def __init__(self, statements: list[Statement], version: int) -> None:
        self.tally = Tally(version)
        self._top = Scope(self.tally, None, {}, in_gate=False)
        self._built: dict[tuple[object, ...], tuple[Gate, int]] = {}
        check_gates(size_of(statements))
        applied = self._run(statements, self._top, 0)
        if not self.tally.width:
            raise InputError("It declares no qubits. Declare them, as in `qubit[4] q;` or `qreg q[4];`.")
        self.circuit = _circuit(self.tally.width, applied)

    def _run(self, body: list[Statement], scope: Scope, depth: int) -> Applied:
        check_nesting(depth)
        applied: Applied = []
        for statement in body:
            self.tally.position = statement.position
            try:
                self.tally.spend(1)
                if isinstance(statement, Call):
                    applied += self._call(statement, scope, depth)
                else:
                    applied += self._command(statement, scope, depth)
            except LineError:
                raise
            except InputError as error:
                raise LineError(error, statement.position) from None
        return applied

    def _command(self, command: Command, scope: Scope, depth: int) -> Applied:
        keyword, parts = command.keyword, command.parts
        applied: Applied = []
        if keyword == "box":
            applied = self._run(command.body, scope.inner({}), depth + 1)
        elif keyword == "for":
            values = _loop_values(command, scope)
            check_gates(self.tally.work - 1 + _least_size([command], scope))
            if command.body:
                for value in values:
                    applied += self._run(command.body, scope.inner({parts["name"]: value}), depth + 1)
        elif keyword in ("barrier", "delay"):
            scope.operands(parts["qubits"])
        else:
            scope.declare(keyword, parts)
        return applied

    def _call(self, call: Call, scope: Scope, depth: int) -> Applied:
        operands = scope.operands(call.qubits)
        operation, size = self._gate(call, scope, depth)
        for modifier, argument in call.modifiers:
            operation = _modify(operation, modifier, argument, scope, isinstance(call.gate, Definition))
        width = operation.num_qubits  # 0 for a global phase
        if width and width != len(operands):
            raise InputError(f"{shown(call.name)} acts on {counted(width, 'qubit')} here, not {len(operands)}.")

        operands = operands[:width]
        lengths = {len(each) for each in operands if not isinstance(each, OneQubit)}
        if len(lengths) > 1:
            raise InputError(f"{shown(call.name)} is applied to registers of different sizes.")
        repeats = lengths.pop() if lengths else 1
        work_of_one_use = 1 + size + width // ITEMS_A_GATE
        self.tally.spend(repeats * work_of_one_use - 1 if repeats else size)  # The statement itself has spent 1.
        columns = [[each.index] * repeats if isinstance(each, OneQubit) else each for each in operands]
        rows = list(zip(*columns, strict=True)) if width else [()]
        if width > 1 and any(len(set(row)) < width for row in rows):
            raise InputError(f"{shown(call.name)} is given the same qubit twice.")
        return [(operation, row) for row in rows]

    def _gate(self, call: Call, scope: Scope, depth: int) -> tuple[Gate, int]:
        """The gate without its modifiers, and the work that one use of it stands for."""
        gate = call.gate
        angles = [float(angle) for angle in scope.numbers(call.angles)]
        if len(angles) != gate.angles:
            raise InputError(f"{shown(call.name)} takes {counted(gate.angles, 'angle')}, not {len(angles)}.")
        key = (gate, *angles)
        if key in self._built:
            return self._built[key]
        if isinstance(gate, Definition):
            names: dict[str, Number | Qubits] = {name: OneQubit(k) for k, name in enumerate(gate.qubit_names)}
            names.update(zip(gate.angle_names, angles, strict=True))
            built = Gate(call.name, gate.width, [])
            work_before = self.tally.work
            applied = self._run(gate.body, self._top.inner(names, in_gate=True), depth + 1)
            built.definition = _circuit(gate.width, applied)
            size = self.tally.work - work_before
            self.tally.work = work_before  # The caller spends it once for each use.
        else:
            built, size = gate.build(*angles), 0
        self._built[key] = built, size
        return built, size


def _loop_values(loop: Command, scope: Scope) -> Sequence[int]:
    values = scope.indices(loop.parts["values"].strip("[]"))
    if isinstance(values, int):
        raise InputError("A loop runs over a range such as [0:3], or a set such as {0, 2}.")
    return values


def _least_size(body: list[Statement], scope: Scope) -> int:
    """Count the turns of nested loops without building their gates, so that too many are refused at once."""
    total = 0
    for statement in body:
        if isinstance(statement, Call) or statement.keyword in ("barrier", "delay"):
            total += size_of([statement])
        elif statement.keyword == "box":
            total += 1 + _least_size(statement.body, scope)
        elif statement.keyword != "for":
            break  # The later ranges may depend on what is declared here.
        elif all(isinstance(inner, Call) for inner in statement.body):
            total += 1 + len(_loop_values(statement, scope)) * size_of(statement.body)
        else:
            for value in _loop_values(statement, scope):
                turn = _least_size(statement.body, scope.inner({statement.parts["name"]: value}))
                total = check_gates(total + max(1, turn))
        check_gates(total)
    return total


def _modify(gate: Operation, modifier: str, argument: str, scope: Scope, is_own: bool) -> Operation:
    """A small library gate has an exact inverse and power in Qiskit. Other modifiers are only noted."""
    is_simple = not is_own and isinstance(gate, Gate) and 0 < gate.num_qubits <= 2
    if modifier == "inv":
        return gate.inverse() if is_simple else AnnotatedOperation(gate, InverseModifier())
    if modifier == "pow":
        power = real("The power of a gate", scope.number(argument), -MAX_POWER, MAX_POWER)
        return gate.power(power) if is_simple else AnnotatedOperation(gate, PowerModifier(power))
    controls = whole("The number of controls", scope.integer(argument), 1, MAX_SITES)
    state = 2**controls - 1 if modifier == "ctrl" else 0
    if is_simple and gate.name in ("x", "cx") and controls**2 < MAX_SITES:  # Qiskit has shorter circuits for these.
        return gate.control(controls, ctrl_state=state, annotated=False)
    return AnnotatedOperation(gate, ControlModifier(controls, state))


def _circuit(width: int, applied: Applied) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    qubits = circuit.qubits
    for operation, indices in applied:  # _append is Qiskit's documented way to skip the checks that were made above.
        circuit._append(CircuitInstruction(operation, [qubits[index] for index in indices]))
    return circuit
