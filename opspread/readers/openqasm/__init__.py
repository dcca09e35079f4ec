"""One period from a file of OpenQASM 2 or 3."""

import re
from typing import TYPE_CHECKING

from opspread.base.errors import InputError
from opspread.base.limits import MAX_SITES, whole
from opspread.base.text import PathLike, read_text

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_MAX_BYTES = 16 * 2**20


def read_circuit(path: PathLike) -> "QuantumCircuit":
    from qiskit import qasm2, qasm3

    text = read_text(path, _MAX_BYTES)
    for size in re.findall(r"\b(?:qreg\s+\w+|creg\s+\w+|qubit|bit)\s*\[([^\]]*)\]", text):
        whole(
            f"The size of a register in {path}",
            int(size) if re.fullmatch(r"\s*\d{1,18}\s*", size) else size,
            1,
            MAX_SITES,
        )
    try:
        if re.search(r"^\s*OPENQASM\s+2", text, re.MULTILINE):
            return qasm2.loads(text, include_path=(), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        return qasm3.loads(text)
    except Exception as error:  # the importers raise many kinds, with no common base
        raise InputError(f"{path} is not OpenQASM that Qiskit can read: {str(error) or 'a syntax error'}") from error
