"""The size of a circuit once its definitions and loops are written out, found without writing them out."""

from qiskit.circuit import (
    AnnotatedOperation,
    ControlFlowOp,
    ForLoopOp,
    Instruction,
    Operation,
    QuantumCircuit,
)

from opspread.base.limits import check_gates, check_nesting


def has_matrix(operation: Operation) -> bool:
    """Whether the operation has a matrix of its own. That of an OpenQASM 2 gate only multiplies out its definition."""
    if not isinstance(operation, Instruction) or operation.base_class.__module__.startswith("qiskit.qasm2"):
        return False
    return hasattr(operation, "__array__")


def check_size(circuit: QuantumCircuit) -> None:
    """Refuse a circuit that is too large or too deep.

    Definitions that agree in name, width and length are taken to be of one size. That is what makes this quick where
    each definition uses the one before it twice. The expansion keeps an exact count of its own.
    """
    known: dict[tuple[str, int, int], int] = {}

    def of_circuit(body: QuantumCircuit, depth: int) -> int:
        check_nesting(depth)
        total = check_gates(len(body.data))
        for instruction in body.data:
            if not instruction.is_standard_gate():
                total = check_gates(total + of_operation(instruction.operation, depth + 1))
        return total

    def of_operation(operation: Operation, depth: int) -> int:
        while isinstance(operation, AnnotatedOperation):
            operation = operation.base_op
        if isinstance(operation, ForLoopOp):
            return len(operation.params[0]) * max(1, of_circuit(operation.blocks[0], depth))
        if isinstance(operation, ControlFlowOp):
            return sum(of_circuit(block, depth) for block in operation.blocks)
        if has_matrix(operation) or not isinstance(operation, Instruction) or operation.definition is None:
            return 0
        key = (operation.name, operation.num_qubits, len(operation.definition.data))
        if key not in known:
            known[key] = of_circuit(operation.definition, depth)
        return known[key]

    of_circuit(circuit, 0)
