"""The results of Cirq. It gives each bit of an OpenQASM circuit a key of its own, such as system_2."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from opspread.base.arrays import Numbers
from opspread.base.errors import InputError, shown
from opspread.readers.counts.registers import from_named_bits, register_role, rows_as_pairs, split_bit_name
from opspread.readers.counts.tally import Tally


def cirq_result(value: Any, where: str) -> list[Tally] | None:
    """A Result, what cirq.to_json writes of it, or its `measurements`, `records` or `data`."""
    records = _records(value)
    if records is None:
        return None
    names = []
    columns = []
    for key, record in records.items():
        bits = np.asarray(record)
        if bits.ndim == 3 and bits.shape[1] != 1:  # (shot, repetition of the key, qubit)
            raise InputError(f"{where} measures {shown(key)} {bits.shape[1]} times in each shot. Measure it once.")
        bits = bits.reshape(len(bits), -1)
        columns.append(bits)
        if bits.shape[1] == 1:
            names.append(split_bit_name(key))
        else:
            names += [(key, index) for index in range(bits.shape[1])]
    pairs = rows_as_pairs(np.hstack(columns), where)
    named = from_named_bits(pairs, names, where)
    if named:
        return [named]
    if len(records) > 1:
        keys = ", ".join(map(shown, list(records)[:6]))
        raise InputError(f"{where} is a Cirq result with the keys {keys}. Name them system and ancilla, or flipped.")
    return [Tally(pairs, order=None, has_full_width=True)]


def _records(value: Any) -> Mapping[str, Any] | None:
    """The bits under each key, with the shots on the first axis."""
    if type(value).__module__.startswith("cirq") and hasattr(value, "records"):
        return value.records
    if type(value).__name__ == "DataFrame":
        value = {name: value[name].to_numpy() for name in value.columns}
    if not isinstance(value, Mapping):
        return None
    if value.get("cirq_type") in ("Result", "ResultDict"):
        packed = value["records"] if "records" in value else value["measurements"]
        return {key: _unpack(record) for key, record in packed.items()}
    are_bits = all(_names_a_bit(key) and isinstance(bits, list | np.ndarray) for key, bits in value.items())
    return value if value and are_bits else None


def _names_a_bit(key: object) -> bool:
    register, _ = split_bit_name(key)
    return register != key and register_role(register) is not None


def _unpack(record: Mapping[str, Any]) -> Numbers:
    if not record["binary"]:
        raise ValueError("The digits are not bits.")
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(record["packed_digits"]), np.uint8))
    return bits[: math.prod(record["shape"])].reshape(record["shape"])
