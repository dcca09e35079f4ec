"""A circuit as text, in the dialects of OpenQASM that other platforms load.

A circuit is prepared once, with blanks for its parameters, and then written for each row of their values.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Clbit, ParameterExpression, ParameterVectorElement, Qubit

from opspread.base.arrays import Floats
from opspread.base.forks import safe_after_fork

_COMMON_GATES = ("u", "rx", "ry", "rz", "h", "x", "y", "z", "cx", "cz")


class Dialect(ABC):
    """The text of one circuit, whose parameters are the elements of one vector."""

    has_barriers: ClassVar[bool] = False
    """Without barriers, nothing in a file keeps a compiler from cancelling folded gates."""

    keys_by_qubit: ClassVar[bool] = False
    """Whether the platform gives a bit for each qubit, from the first on, and knows no classical registers."""

    @abstractmethod
    def __init__(self, circuit: QuantumCircuit) -> None: ...

    @abstractmethod
    def with_values(self, values: Floats) -> str:
        """The file for these values of the parameters."""


class Qasm3(Dialect):
    """OpenQASM 3 as Qiskit writes it."""

    has_barriers = True

    def __init__(self, circuit: QuantumCircuit) -> None:
        text = qasm3.dumps(circuit, disable_constants=True)
        text = re.sub(r"input float.*\n", "", text)
        text = text.replace("{", "{{").replace("}", "}}")
        vector = re.escape(circuit.parameters[0].vector.name)
        self._with_blanks = re.sub(rf"_?{vector}_(\d+)_", r"{\1!r}", text)

    def with_values(self, values: Floats) -> str:
        return self._with_blanks.format(*values.tolist())


class _Gate(NamedTuple):
    name: str
    angles: list[Any]  # numbers, or expressions in the parameters
    qubits: tuple[Qubit, ...]


class _GateByGate(Dialect):
    """A dialect with only the gates that every platform has, and with all measurements at the end."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        if not set(circuit.count_ops()) <= {*_COMMON_GATES, "barrier", "measure"}:
            with safe_after_fork():
                circuit = transpile(circuit, basis_gates=list(_COMMON_GATES), optimization_level=0)
        self._circuit = circuit
        read_into = {item.clbits[0]: item.qubits[0] for item in circuit.data if item.name == "measure"}
        self._measured: dict[Clbit, Qubit] = {bit: read_into[bit] for bit in circuit.clbits if bit in read_into}
        self._blanks: list[ParameterExpression] = []

        names = self._qubit_names()
        lines = self._declarations()
        for item in circuit.data:
            if item.name not in ("barrier", "measure"):
                lines += [self._line(gate, names) for gate in self._spell(_Gate(item.name, item.params, item.qubits))]
        lines += self._measurements(names)
        self._with_blanks = "\n".join(lines) + "\n"

    @abstractmethod
    def _qubit_names(self) -> dict[Qubit, str]: ...

    @abstractmethod
    def _declarations(self) -> list[str]: ...

    @abstractmethod
    def _spell(self, gate: _Gate) -> Iterator[_Gate]:
        """One of Qiskit's gates as gates of this dialect, up to a global phase."""

    @abstractmethod
    def _measurements(self, names: dict[Qubit, str]) -> list[str]: ...

    def _line(self, gate: _Gate, names: dict[Qubit, str]) -> str:
        angles = []
        for angle in gate.angles:
            if isinstance(angle, ParameterExpression):
                self._blanks.append(angle)
                angles.append("{}")
            else:
                angles.append(_real(angle))
        arguments = f"({', '.join(angles)})" if angles else ""
        return f"{gate.name}{arguments} {', '.join(names[qubit] for qubit in gate.qubits)};"

    def with_values(self, values: Floats) -> str:
        return self._with_blanks.format(*(_real(_value_of(blank, values)) for blank in self._blanks))


class Qasm2(_GateByGate):
    """OpenQASM 2, for pytket and Cirq. It has no barriers, since Cirq refuses them."""

    def _qubit_names(self) -> dict[Qubit, str]:
        return {qubit: self._name_of(qubit) for qubit in self._circuit.qubits}

    def _declarations(self) -> list[str]:
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";']
        lines += [f"qreg {register.name}[{register.size}];" for register in self._circuit.qregs]
        lines += [f"creg {register.name}[{register.size}];" for register in self._circuit.cregs]
        return lines

    def _spell(self, gate: _Gate) -> Iterator[_Gate]:
        yield gate._replace(name="u3") if gate.name == "u" else gate

    def _measurements(self, names: dict[Qubit, str]) -> list[str]:
        return [f"measure {names[qubit]} -> {self._name_of(bit)};" for bit, qubit in self._measured.items()]

    def _name_of(self, bit: Qubit | Clbit) -> str:
        register, index = self._circuit.find_bit(bit).registers[0]
        return f"{register.name}[{index}]"


class Braket(_GateByGate):
    """OpenQASM 3 as Amazon Braket takes it: with its own gates, one register of qubits and one of bits.

    Braket reports shots by qubit, so the qubits are numbered in the order of the bits that they are read into.
    """

    keys_by_qubit = True

    def _qubit_names(self) -> dict[Qubit, str]:
        measured_first = dict.fromkeys([*self._measured.values(), *self._circuit.qubits])
        return {qubit: f"q[{number}]" for number, qubit in enumerate(measured_first)}

    def _declarations(self) -> list[str]:
        return ["OPENQASM 3.0;", f"bit[{len(self._measured)}] b;", f"qubit[{self._circuit.num_qubits}] q;"]

    def _spell(self, gate: _Gate) -> Iterator[_Gate]:
        if gate.name == "u":  # Braket's devices take rotations, and only its simulators take U.
            theta, phi, lam = gate.angles
            for name, angle in (("rz", lam), ("ry", theta), ("rz", phi)):
                yield _Gate(name, [angle], gate.qubits)
        elif gate.name == "cx":
            yield gate._replace(name="cnot")
        else:
            yield gate

    def _measurements(self, names: dict[Qubit, str]) -> list[str]:
        return [f"b[{number}] = measure {names[qubit]};" for number, qubit in enumerate(self._measured.values())]


DEFAULT_DIALECT = "qasm3"
DIALECTS: dict[str, type[Dialect]] = {DEFAULT_DIALECT: Qasm3, "qasm2": Qasm2, "braket": Braket}


def _value_of(angle: ParameterExpression, values: Floats) -> float:
    if isinstance(angle, ParameterVectorElement):
        return values[angle.index]
    return float(angle.bind({parameter: values[parameter.index] for parameter in angle.parameters}))


def _real(number: float) -> str:
    """A number with all its digits, and with the point that OpenQASM 2 demands.

    >>> _real(1e-5), _real(-0.25)
    ('1.0e-05', '-0.25')
    """
    text = repr(float(number))
    return text if "." in text else text.replace("e", ".0e")
