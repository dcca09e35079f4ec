"""One period from a file of OpenQASM 2 or 3.

The files are read here and not by Qiskit's importers, which replace a file's own gates by library gates of the same
name, bind arguments in alphabetical order, and take minutes or gigabytes over some small files. The tests compare the
two wherever Qiskit's are right.
"""

from typing import TYPE_CHECKING

from opspread.base.errors import InputError, warn
from opspread.base.text import PathLike, read_text
from opspread.readers.layouts import Reading, counted

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_MAX_BYTES = 16 * 2**20


def read_circuit(path: PathLike) -> "Reading[QuantumCircuit]":
    # These import Qiskit, which is slow, and which the other models do not need.
    from opspread.readers.openqasm.program import Program
    from opspread.readers.openqasm.syntax import LineError, Parser, simplified, version_of

    text = simplified(read_text(path, _MAX_BYTES))
    version = version_of(text)

    def line(position: int) -> str:
        number = text.count("\n", 0, position) + 1
        return f"{path}, line {number}"

    try:
        program = Program(Parser(text, version).block(), version)
    except InputError as error:
        raise InputError(f"{line(error.position) if isinstance(error, LineError) else path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path} nests its gates or blocks too deeply. Flatten it.") from None
    for position, division in program.tally.rounded[:1]:
        warn(
            f"{line(position)}: OpenQASM 3 divides integers without remainder, so {division}. "
            "For a fraction, write a decimal point, as in 1.0/2."
        )
    circuit = program.circuit
    qubits = counted(circuit.num_qubits, "physical qubit" if program.tally.is_physical else "qubit")
    return Reading(circuit, f"OpenQASM {version}", f"{qubits}, {counted(len(circuit.data), 'gate')}")
