"""JSON, printed Python values and .npy files as plain values. Nothing in them is evaluated."""

import ast
import contextlib
import io
import json
import math
import re
import warnings
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from opspread.base.arrays import Numbers
from opspread.base.errors import InputError, shown

NPY_START = b"\x93NUMPY"

_MAX_BRACKETS, _MAX_JSON_ITEMS = 2 * 10**6, 3 * 10**7
_MAX_PYTHON_PARTS = 300_000  # Python's parser takes up to a kilobyte for each.
_CONTAINERS = ("OrderedDict", "dict_items", "array")
_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.(?:u?int|float|complex|str_)\d*\(([^()]*)\)")
_ADJACENT_STRINGS = re.compile(r"""(?<=\w)(['"])(\s*+['"])(?=\w)""")
_TUPLE_KEY = re.compile(r"\([01, ]++\)(?=:)")
_ENUM = re.compile(r"<\w+\.\w+: ([^<>]{1,20})>")
_BARE_KEY = re.compile(r"(?<=[{,])\s*+([01]+(?: [01]+)?)(?=\s*:)")


class _WithRepeats(dict[Any, Any]):
    """A dict whose text gave some key twice."""

    pairs: list[tuple[Any, Any]]


def entries(mapping: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    """All the keys and values that were written, where a dict would keep only the last of each key."""
    return mapping.pairs if isinstance(mapping, _WithRepeats) else list(mapping.items())


def parse_literal(text: str, where: str) -> Any:
    """The value of JSON, or of what Python prints for numbers, strings, lists, dicts, Counters and arrays.

    A tuple of bits that is a key may come back as its text.

    >>> parse_literal("Counter({'01': np.int64(3)})", "The file")
    {'01': 3}
    """
    if text.count("[") + 4 * text.count("{") > _MAX_BRACKETS or text.count(",") > _MAX_JSON_ITEMS:
        raise InputError(f"{where} has too many items to read as one list or dict. Save it as a table, or as .npy.")
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(text, object_pairs_hook=_as_dict)

    text = _NUMPY_SCALAR.sub(r"\1", text)
    text = _ENUM.sub(r"\1", text)
    text = text.replace("<class 'int'>", "int")  # as a defaultdict prints
    text = _quote_bits(text)
    text = _ADJACENT_STRINGS.sub(r"\1,\2", text)  # NumPy prints no commas, and Python would join the strings.
    if '"' not in text:  # JSON's parser is some twenty times faster than Python's, and most printed dicts suit it.
        with contextlib.suppress(ValueError, RecursionError):
            bare = text.strip().removeprefix("Counter(").removesuffix(")")
            as_json = _TUPLE_KEY.sub(r"'\g<0>'", bare).replace("'", '"')
            return json.loads(as_json, object_pairs_hook=_as_dict)
    return value_of(parse_expression(text, where), where)


def _quote_bits(text: str) -> str:
    """No decimal number is written as 0110. Where a key or an item is, all are bitstrings that lack their quotes."""
    if re.search(r"[{,]\s*+0[01]++\s*+:", text):
        return _BARE_KEY.sub(r"'\1'", text)
    if re.fullmatch(r"\s*+\[[01,\s]*+\]\s*+", text) and re.search(r"\b0[01]|[01] [01]+,", text):
        return re.sub(r"[01]+( [01]+)?", r"'\g<0>'", text)
    return text


def parse_expression(text: str, where: str) -> ast.expr:
    """The syntax tree of a printed Python value."""
    parts = re.finditer(r"[\w.]+|\S", text)
    excess = islice(parts, _MAX_PYTHON_PARTS, None)
    if any(excess):
        raise InputError(f"{where} is too long to read as printed Python, and is not JSON. Save it as a table.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(f"({text}\n)", mode="eval").body
    except SyntaxError as error:
        if sum(map(text.count, "([{")) > sum(map(text.count, ")]}")):
            raise InputError(f"{where} is cut off: a bracket is never closed.") from None
        lines = text.split("\n")
        number = min(error.end_lineno or error.lineno or 1, len(lines))
        column = error.offset or 0
        near = lines[number - 1][max(column - 20, 0) :].strip()
        raise InputError(
            f"{where}, line {number}: cannot read {shown(near)} as JSON or as a Python value. "
            "Check its quotes and commas."
        ) from None
    except (ValueError, RecursionError, MemoryError):
        raise InputError(f"{where} is nested too deeply to read.") from None


def value_of(node: ast.expr, where: str) -> Any:
    """The plain value that a syntax tree spells out."""
    match node:
        case ast.Constant(value=value) if value is Ellipsis:
            raise InputError(f"{where}, line {node.lineno}: '...' stands for values that were not printed. Save all.")
        case ast.Constant(value=value):
            return value
        case ast.List(elts=items):
            return [value_of(item, where) for item in items]
        case ast.Tuple(elts=items):
            return tuple(value_of(item, where) for item in items)
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[inner]) if name in _CONTAINERS:
            if all(keyword.arg in ("dtype", "shape") for keyword in node.keywords):
                return value_of(inner, where)
        case ast.Call(func=ast.Name(), args=[*_, ast.Dict() as inner], keywords=[]):  # a Counter, or another subclass
            return value_of(inner, where)
        case ast.Call(func=ast.Attribute(attr="datetime")):
            return "a date"
        case ast.Name(id="nan" | "inf" as name):
            return float(name)
        case ast.Name(id="true" | "false" | "null" as name):
            return json.loads(name)
        case ast.Dict(keys=keys, values=values) if all(keys):
            with contextlib.suppress(TypeError):  # a list as a key
                return _as_dict(
                    (value_of(k, where), value_of(v, where)) for k, v in zip(keys, values, strict=True) if k
                )
        case ast.UnaryOp() | ast.BinOp():  # a signed or a complex number
            with contextlib.suppress(ValueError, OverflowError, RecursionError):
                return ast.literal_eval(node)
    what = shown(node.id) if isinstance(node, ast.Name) else f"what stands at column {node.col_offset + 1}"
    raise InputError(f"{where}, line {node.lineno}: cannot read {what}. Write plain numbers, and text in quotes.")


def _as_dict(items: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    pairs = list(items)
    plain = dict(pairs)
    if len(plain) == len(pairs):
        return plain
    repeats = _WithRepeats(plain)
    repeats.pairs = pairs
    return repeats


def parse_npy(data: bytes, where: str) -> Numbers:
    """The array of a .npy file. One of Python objects is refused, since loading it could run code."""
    file = io.BytesIO(data)
    npy = np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read_header(file)
            stated_bytes = math.prod(shape) * dtype.itemsize  # NumPy allocates these before it reads any.
            if not dtype.hasobject and 0 < stated_bytes <= len(data):
                return np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many kinds, with no common base.
        raise InputError(f"{where} is a damaged NumPy array. Save it again with np.save.") from error
    if dtype.hasobject:
        raise InputError(f"{where} holds pickled Python objects, which could run code. Save an array of numbers.")
    raise InputError(f"{where} is a NumPy array that is empty or cut off. Save it again with np.save.")
