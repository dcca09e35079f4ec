"""The gates that a file may use without defining them."""

from collections.abc import Callable
from typing import NamedTuple

from qiskit import qasm2, qasm3
from qiskit.circuit import Gate
from qiskit.circuit.library import CXGate, GlobalPhaseGate, IGate, UGate


class LibraryGate(NamedTuple):
    angles: int
    width: int
    build: Callable[..., Gate]


_U = LibraryGate(3, 1, UGate)
_WAIT = LibraryGate(1, 1, lambda _: IGate())
_QELIB = {
    each.name: LibraryGate(each.num_params, each.num_qubits, each.constructor)
    for each in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
} | {"u0": _WAIT, "delay": _WAIT}
_STDGATES = {
    each.name: LibraryGate(each.num_params, each.num_qubits, each.constructor) for each in qasm3.STDGATES_INC_GATES
}

INCLUDES = {"qelib1.inc": _QELIB, "stdgates.inc": _STDGATES}

# By version. Qiskit reads its own additions to qelib1.inc, such as rzz, even where that file is not included.
BUILT_IN = {
    2: {"U": _U, "CX": LibraryGate(0, 2, CXGate)}
    | {each.name: _QELIB[each.name] for each in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if each.builtin},
    3: {"U": _U, "gphase": LibraryGate(1, 0, GlobalPhaseGate)},
}
