"""The results of Amazon Braket."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from opspread.base.errors import InputError
from opspread.base.limits import whole
from opspread.readers.counts.orders import SYSTEM_FIRST
from opspread.readers.counts.registers import rows_as_pairs
from opspread.readers.counts.tally import Tally
from opspread.readers.literals import entries


def braket_result(value: Any, where: str) -> list[Tally] | None:
    """Braket numbers its columns by qubit, and our circuits list the system's qubits first."""
    if type(value).__name__ == "GateModelQuantumTaskResult":
        value = {"measuredQubits": value.measured_qubits, "measurementCounts": value.measurement_counts}
    if not isinstance(value, Mapping) or "measuredQubits" not in value:
        return None
    pairs = _keys_and_counts(value, where)
    qubits = list(value["measuredQubits"])
    if any(len(key) != len(qubits) for key, _ in pairs):
        raise InputError(f"{where} lists {len(qubits)} measured qubits, but its shots have another number of bits.")
    if sorted(qubits) != list(range(len(qubits))):  # the qubits of a device, whose numbers say nothing of the sites
        return [Tally(pairs, order=None, of_qubits=True, from_a_tool=True)]
    columns = np.argsort(qubits).tolist()
    by_qubit = []
    for key, count in pairs:
        bits = [key[column] for column in columns]
        by_qubit.append(("".join(bits), count))
    return [Tally(by_qubit, order=SYSTEM_FIRST, of_qubits=True, from_a_tool=True)]


def _keys_and_counts(result: Mapping[str, Any], where: str) -> list[tuple[Any, Any]]:
    if result.get("measurements"):
        return rows_as_pairs(np.array(result["measurements"]), where)
    if result.get("measurementCounts"):
        return entries(result["measurementCounts"])
    # Some devices give only the share of each outcome.
    shots = whole(f"{where}: the number of shots", result["taskMetadata"]["shots"], 1, 10**8)
    shares = entries(result["measurementProbabilities"])
    if any(abs(share * shots - round(share * shots)) > 1e-3 for _, share in shares):
        raise InputError(f"{where} holds probabilities that no {shots:,} shots give, and error bars need counts.")
    return [(key, round(share * shots)) for key, share in shares]
