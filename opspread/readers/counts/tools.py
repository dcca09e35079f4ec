"""The results of Qiskit, IBM and Braket. They are read as plain data: no class that a file names is imported."""

import base64
import re
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from opspread.base.arrays import Codes, Numbers
from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import MAX_SITES, whole
from opspread.readers.counts.keys import spell_key
from opspread.readers.counts.registers import from_registers, rows_as_pairs
from opspread.readers.counts.tally import Tally
from opspread.readers.literals import entries, parse_npy

_MAX_UNPACKED_BITS = 2**28  # in one file of IBM's, whose arrays are compressed
_ESTIMATOR = "an Estimator's result, which holds expectation values. Run the circuits with a Sampler"
OTHER_FORMS = {
    "quasi_dists": "a result of Qiskit's first Sampler, with probabilities. Multiply by the shots, and round",
    "cirq_type": "a Cirq result. Save the array in its `measurements` with np.save",
    "qubits bits": "a pytket BackendResult. Save its get_counts() or get_shots()",
    "program params": "IBM's description of a job. Give the file of results that was downloaded with it",
    "format_version files": "a manifest of `opspread export`. Give it as --manifest, beside the counts",
    "values metadata": _ESTIMATOR,
}
"""Forms that cannot be read, by the keys that mark them."""


def sampler_result(value: Any, where: str) -> list[Tally] | None:
    """A PrimitiveResult, the result of one pub, its data, or one BitArray."""
    if isinstance(value, dict | list | tuple | np.ndarray | str):
        return None  # without importing Qiskit, which takes a second
    from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult

    if not isinstance(value, PrimitiveResult | PubResult | DataBin | BitArray):
        return None
    pubs = value if isinstance(value, PrimitiveResult) else [value]
    tallies = []
    for pub in pubs:
        data = pub.data if isinstance(pub, PubResult) else pub
        fields = {"bits": data} if isinstance(data, BitArray) else dict(data.items())
        if not all(isinstance(field, BitArray) for field in fields.values()):
            raise InputError(f"{where} is {_ESTIMATOR}.")
        registers = {name: _unpack(field.array, field.num_bits) for name, field in fields.items()}
        tallies.append(_from_bits(registers, where))
    return tallies


def ibm_job(value: Any, where: str) -> list[Tally] | None:
    """What IBM's platform downloads, and its client's RuntimeEncoder writes: compressed arrays in typed JSON."""
    if not isinstance(value, Mapping) or value.get("__type__") not in ("PrimitiveResult", "SamplerPubResult"):
        return None
    pubs = _inner(value)["pub_results"] if value["__type__"] == "PrimitiveResult" else [value]
    tallies = []
    room = _MAX_UNPACKED_BITS
    for pub in pubs:
        data = _inner(_inner(pub)["data"])
        registers = {}
        for name in data["field_names"]:
            if name == "evs":
                raise InputError(f"{where} is {_ESTIMATOR}.")
            field = _inner(data["fields"][name])
            stream = zlib.decompressobj()
            compressed = base64.b64decode(_inner(field["array"]))
            packed = stream.decompress(compressed, max_length=max(room // 8, 1))
            if stream.unconsumed_tail:
                raise InputError(f"{where} unpacks to over {_MAX_UNPACKED_BITS:,} bits. Pass the result in Python.")
            registers[name] = _unpack(parse_npy(packed, where), _width(field["num_bits"], where))
            room -= 8 * len(packed)
        tallies.append(_from_bits(registers, where))
    return tallies


def ibm_samples(value: Any, where: str) -> list[Tally] | None:
    """What IBM's REST interface returns: for each register, a hexadecimal number a shot."""
    results = _results(value)
    if not results or _is_qiskit(results):
        return None
    tallies = []
    for result in results:
        if "evs" in result["data"]:
            raise InputError(f"{where} is {_ESTIMATOR}.")
        widths = [(name, _width(field["num_bits"], where)) for name, field in result["data"].items()]
        shots = Counter(zip(*(field["samples"] for field in result["data"].values()), strict=True))
        pairs = []
        for shot, count in shots.items():
            registers = [_binary(sample, width, where) for sample, (_, width) in zip(shot, widths, strict=True)]
            pairs.append(("".join(reversed(registers)), count))
        tallies.append(from_registers(pairs, widths, where))
    return tallies


def qiskit_result(value: Any, where: str) -> list[Tally] | None:
    """Result.to_dict(): hexadecimal keys, with the registers in each circuit's header."""
    results = _results(value)
    if not results or not _is_qiskit(results):
        return None
    tallies = []
    for number, result in enumerate(results, 1):
        data = result["data"]
        header = result.get("header") or {}
        if not result.get("success", True) or not (data.get("counts") or data.get("memory")):
            raise InputError(f"{where}: circuit {number} has no counts. Its status is {shown(result.get('status'))}.")
        pairs = entries(data.get("counts") or Counter(data["memory"]))
        sizes = header.get("creg_sizes") or []
        if not sizes and "memory_slots" in header:
            sizes = [("bits", header["memory_slots"])]
        widths = [(name, _width(width, where)) for name, width in sizes]
        if widths:
            total = _width(sum(width for _, width in widths), where)
            tally = from_registers([(_binary(key, total, where), count) for key, count in pairs], widths, where)
        else:
            tally = Tally(pairs)
        tallies.append(replace(tally, title=str(header.get("name"))))
    return tallies


def braket_result(value: Any, where: str) -> list[Tally] | None:
    """Braket numbers its columns by qubit, and our circuits list the system's qubits first."""
    if not isinstance(value, Mapping) or "measuredQubits" not in value:
        return None
    if value.get("measurements"):
        pairs = rows_as_pairs(np.array(value["measurements"]), where)
    elif value.get("measurementCounts"):
        pairs = entries(value["measurementCounts"])
    else:  # Some devices give only the share of each outcome.
        shots = whole(f"{where}: the number of shots", value["taskMetadata"]["shots"], 1, 10**8)
        shares = entries(value["measurementProbabilities"])
        if any(abs(share * shots - round(share * shots)) > 1e-3 for _, share in shares):
            raise InputError(f"{where} holds probabilities that no {shots:,} shots give, and error bars need counts.")
        pairs = [(key, round(share * shots)) for key, share in shares]
    qubits = list(value["measuredQubits"])
    if any(len(key) != len(qubits) for key, _ in pairs):
        raise InputError(f"{where} lists {len(qubits)} measured qubits, but its shots have another number of bits.")
    if sorted(qubits) != list(range(len(qubits))):  # the qubits of a device, whose numbers say nothing of the sites
        return [Tally(pairs, order=None, of_qubits=True)]
    columns = np.argsort(qubits).tolist()
    by_qubit = []
    for key, count in pairs:
        bits = [key[column] for column in columns]
        by_qubit.append(("".join(bits), count))
    return [Tally(by_qubit, order="system_first", of_qubits=True)]


def _inner(typed: Mapping[str, Any]) -> Any:
    return typed["__value__"]


def _results(value: Any) -> list[Any] | None:
    if isinstance(value, Mapping) and value.get("__type__") == "Result":
        value = _inner(value)
    results = value.get("results") if isinstance(value, Mapping) else None
    has_data = isinstance(results, list) and all(isinstance(each, Mapping) and "data" in each for each in results)
    return results if has_data else None


def _is_qiskit(results: list[Any]) -> bool:
    return any("success" in each or "header" in each or "counts" in each["data"] for each in results)


def _width(value: Any, where: str) -> int:
    return whole(f"{where}: the number of bits", value, 1, 4 * MAX_SITES)


def _binary(key: Any, width: int, where: str) -> str:
    try:
        text = spell_key(key).replace(" ", "")
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    digits = f"{int(text, 16):0{width}b}" if re.match("0x", text) else text
    if len(digits) != width:
        raise InputError(f"{where}: the outcome {shown(key)} does not fit its {width} bits.")
    return digits


def _unpack(packed: Numbers, width: int) -> Codes:
    """(..., shot, bit) from a BitArray's bytes, with bit 0 last."""
    if packed.ndim < 2 or packed.shape[-1] != (width + 7) // 8:
        raise ValueError("The array does not have the stated number of bits.")
    return np.unpackbits(packed, axis=-1)[..., -width:]


def _from_bits(registers: Mapping[str, Codes], where: str) -> Tally:
    bits = np.concatenate(list(registers.values())[::-1], axis=-1)
    bindings = int(np.prod(bits.shape[:-2]))
    if bindings > 1:
        warn(f"{where} holds {bindings} sets of parameter values, whose shots are pooled as if of one circuit.")
    pairs = rows_as_pairs(bits.reshape(-1, bits.shape[-1]), where)
    return from_registers(pairs, [(name, each.shape[-1]) for name, each in registers.items()], where)
