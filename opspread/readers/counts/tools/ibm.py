"""The results of Qiskit, and those of IBM's Sampler."""

import base64
import re
import zlib
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from opspread.base.arrays import Bools, Codes, Numbers
from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import MAX_SITES, whole
from opspread.readers.counts.keys import spell_key
from opspread.readers.counts.registers import rows_as_pairs
from opspread.readers.counts.tally import Tally
from opspread.readers.literals import entries, parse_npy

MAX_UNPACKED_BITS = 2**28  # in one file of IBM's, whose arrays are compressed
ESTIMATOR = "an Estimator's result, which holds expectation values. Run the circuits with a Sampler"
_PARTS_OF_A_JOB = ("PrimitiveResult", "SamplerPubResult", "DataBin", "BitArray")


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
            raise InputError(f"{where} is {ESTIMATOR}.")
        registers = {name: _unpack(field.array, field.num_bits) for name, field in fields.items()}
        tallies.append(from_bit_arrays(registers, where))
    return tallies


def ibm_job(value: Any, where: str) -> list[Tally] | None:
    """What IBM's platform downloads, and its client's RuntimeEncoder writes: compressed arrays in typed JSON."""
    if not isinstance(value, Mapping) or value.get("__type__") not in _PARTS_OF_A_JOB:
        return None
    pubs = _inner(value)["pub_results"] if value["__type__"] == "PrimitiveResult" else [value]
    tallies = []
    room = MAX_UNPACKED_BITS
    for pub in pubs:
        registers = {}
        for name, typed in _typed_fields(pub).items():
            if name == "evs":
                raise InputError(f"{where} is {ESTIMATOR}.")
            field = _inner(typed)
            stream = zlib.decompressobj()
            compressed = base64.b64decode(_inner(field["array"]))
            packed = stream.decompress(compressed, max_length=max(room // 8, 1))
            if stream.unconsumed_tail:
                raise InputError(f"{where} unpacks to over {MAX_UNPACKED_BITS:,} bits. Pass the result in Python.")
            registers[name] = _unpack(parse_npy(packed, where), _width(field["num_bits"], where))
            room -= 8 * len(packed)
        tallies.append(from_bit_arrays(registers, where))
    return tallies


def _typed_fields(part: Mapping[str, Any]) -> dict[str, Any]:
    """The registers of one pub, of its data, or of one BitArray."""
    if part["__type__"] == "BitArray":
        return {"bits": part}
    data = _inner(part) if part["__type__"] == "DataBin" else _inner(_inner(part)["data"])
    return {name: data["fields"][name] for name in data["field_names"]}


def ibm_samples(value: Any, where: str) -> list[Tally] | None:
    """What IBM's REST interface returns: for each register, a hexadecimal number a shot."""
    results = _results(value)
    if not results or _is_qiskit(results):
        return None
    tallies = []
    for result in results:
        if "evs" in result["data"]:
            raise InputError(f"{where} is {ESTIMATOR}.")
        widths = [(name, _width(field["num_bits"], where)) for name, field in result["data"].items()]
        shots = Counter(zip(*(field["samples"] for field in result["data"].values()), strict=True))
        pairs = []
        for shot, count in shots.items():
            registers = [_binary(sample, width, where) for sample, (_, width) in zip(shot, widths, strict=True)]
            pairs.append(("".join(reversed(registers)), count))
        tallies.append(Tally(pairs, registers=widths, from_a_tool=True))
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
            pairs = [(_binary(key, total, where), count) for key, count in pairs]
        tallies.append(Tally(pairs, registers=widths, from_a_tool=True, title=str(header.get("name"))))
    return tallies


def _inner(typed: Mapping[str, Any]) -> Any:
    return typed["__value__"]


def _results(value: Any) -> list[Any] | None:
    """The entry of each circuit, from a whole result or from one entry or register that was taken out of it."""
    if not isinstance(value, Mapping):
        return None
    if value.get("__type__") == "Result":
        value = _inner(value)
    if _is_register(value):
        return [{"data": {"bits": value}}]
    if _holds_registers(value):
        return [{"data": value}]
    data = value.get("data")
    is_entry_of_qiskit = isinstance(data, Mapping) and "header" in value and "success" in value
    if is_entry_of_qiskit or _holds_registers(data):
        return [value]
    results = value.get("results")
    has_data = isinstance(results, list) and all(isinstance(each, Mapping) and "data" in each for each in results)
    return results if has_data else None


def _is_register(value: Any) -> bool:
    return isinstance(value, Mapping) and "samples" in value and "num_bits" in value


def _holds_registers(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value) and all(map(_is_register, value.values()))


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


def from_bit_arrays(registers: Mapping[str, Codes | Bools], where: str) -> Tally:
    """From each register's (parameter axes, shot, bit), with bit 0 last."""
    bits = np.concatenate(list(registers.values())[::-1], axis=-1)
    bindings = int(np.prod(bits.shape[:-2]))
    if bindings > 1:
        warn(f"{where} holds {bindings} sets of parameter values, whose shots are pooled as if of one circuit.")
    pairs = rows_as_pairs(bits.reshape(-1, bits.shape[-1]), where)
    widths = [(name, each.shape[-1]) for name, each in registers.items()]
    return Tally(pairs, registers=widths, from_a_tool=True)
