"""The results of IBM's `executor` jobs, which its Sampler submits too."""

import base64
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from opspread.base.arrays import Bools
from opspread.base.errors import InputError, shown
from opspread.readers.counts.tally import Tally
from opspread.readers.counts.tools.ibm import ESTIMATOR, MAX_UNPACKED_BITS, from_bit_arrays

_FLIPS = "measurement_flips."  # before the name of a register, for the bits that twirling has flipped


def executor_result(value: Any, where: str) -> list[Tally] | None:
    """What the REST interface returns, or the client's QuantumProgramResult."""
    items = executor_items(value, where)
    if items is None:
        return None
    return [from_bit_arrays({name: bits[..., ::-1] for name, bits in item.items()}, where) for item in items]


def executor_items(value: Any, where: str) -> list[dict[str, Bools]] | None:
    """For each circuit, the (parameter axes, shot, bit) of each register, with bit 0 first and twirling undone."""
    if type(value).__name__ == "QuantumProgramResult":
        items = [dict(item.items()) for item in value]
        passed_on = value.passthrough_data
    elif _is_from_rest(value):
        if "estimator" in str(value.get("semantic_role")):
            raise InputError(f"{where} is {ESTIMATOR}.")
        items = _decode_items(value, where)
        passed_on = value.get("passthrough_data")
    else:
        return None
    notes = passed_on.get("post_processor", {}) if isinstance(passed_on, Mapping) else {}
    return [_undo_twirling(item, where, is_randomised=bool(notes.get("twirling"))) for item in items]


def _is_from_rest(value: Any) -> bool:
    if not isinstance(value, Mapping) or "schema_version" not in value or not isinstance(value.get("data"), list):
        return False
    return all(isinstance(item, Mapping) and "results" in item for item in value["data"])


def _decode_items(result: Mapping[str, Any], where: str) -> list[dict[str, Bools]]:
    tensors = [item["results"] for item in result["data"]]
    sizes = [abs(math.prod(map(int, tensor["shape"]))) for item in tensors for tensor in item.values()]
    if sum(sizes) > MAX_UNPACKED_BITS:
        raise InputError(f"{where} unpacks to over {MAX_UNPACKED_BITS:,} bits. Pass the result in Python.")
    is_compressed = not result["schema_version"].startswith(("v0.", "v1."))
    items = []
    for item in tensors:
        for name, tensor in item.items():
            if tensor["dtype"] != "bool":
                raise _not_bits_error(name, where)
        items.append({name: _decode(tensor, is_compressed) for name, tensor in item.items()})
    return items


def _decode(tensor: Mapping[str, Any], is_compressed: bool) -> Bools:
    size = math.prod(tensor["shape"])
    length = (size + 7) // 8
    packed = base64.b64decode(tensor["data"])
    if is_compressed:
        packed = zlib.decompressobj().decompress(packed, max_length=max(length, 0) + 1)
    if len(packed) != length:
        raise ValueError("The array does not have the stated shape.")
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=size, bitorder="little")
    return bits.view(bool).reshape(tensor["shape"])


def _undo_twirling(item: Mapping[str, Bools], where: str, *, is_randomised: bool) -> dict[str, Bools]:
    """If the Sampler has twirled the circuit, the first axis counts its random versions, whose shots are joined."""
    registers = {name: bits for name, bits in item.items() if not name.startswith(_FLIPS)}
    for name, bits in item.items():
        if bits.dtype != bool or name == "pauli_signs":
            raise _not_bits_error(name, where)
        if name.startswith(_FLIPS):
            flipped = name.removeprefix(_FLIPS)
            registers[flipped] = registers[flipped] ^ np.broadcast_to(bits, registers[flipped].shape)
    if not is_randomised:
        return registers
    joined = {}
    for name, bits in registers.items():
        _, *parameter_axes, _, width = bits.shape
        joined[name] = np.moveaxis(bits, 0, -3).reshape(*parameter_axes, -1, width)
    return joined


def _not_bits_error(name: str, where: str) -> InputError:
    return InputError(
        f"{where} holds {shown(name)}, which are not measured bits. "
        "Run the circuits with classified measurements, and without injected noise."
    )
