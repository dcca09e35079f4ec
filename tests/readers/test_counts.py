"""Input as people really save it: the same result however it was saved, or a message with the cause."""

import json
import pprint
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.primitives import BitArray, StatevectorSampler

import opspread
from opspread import XXZ, InputError, analyze
from opspread.readers.counts.sources import read_counts

from helpers.files import ENCODINGS

# Three sites: Z1, X1 Y2, Y3 and the identity.
COUNTS = {"000 001": 5, "011 010": 3, "100 100": 2, "000 000": 1}
P_LENGTH, P_MASS = np.array([1, 5, 3, 2]) / 11, np.array([1, 7, 3, 0]) / 11


def rows(form, head=""):
    return head + "\n".join(form.format(key=key, bits=key.replace(" ", ""), n=n) for key, n in COUNTS.items())


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(COUNTS),
        json.dumps(COUNTS, indent=2),
        json.dumps({"backend": "x", "Counts": COUNTS}),
        str(COUNTS),
        str(Counter(COUNTS)),
        "counts = " + pprint.pformat(COUNTS, width=20),
        str({np.str_(key): np.int64(n) for key, n in COUNTS.items()}),
        '{"000001": 2, "011010": 3, "100100": 2.0, "000000": 1, "000001": 3,}',
        rows("{key},{n}"),
        rows('"{bits}";{n};', "Messung für März 2026\n\nBitstring;Anzahl;\n"),
        rows("{key}\t{n}", "# a comment\nBITS\tCOUNTS\n") + "\n\n",
        rows("{n},{bits}", "count,outcome\n"),
        rows("7,{bits},{n}", ",bitstring,count\n"),
        rows("checked,{n},{key}", "note,Counts,Bits\n"),
        rows("{key} {n}"),
        "sys anc count\n" + "\n".join(f"{key[4:]} {key[:3]} {n}" for key, n in COUNTS.items()),
        *(
            head + "".join(f"\n{k},{key}" for k, key in enumerate(Counter(COUNTS).elements()))
            for head in (",bits", "shot,bits")
        ),
        rows("{bits}: {n}"),
        rows("0B{bits};{n},0"),
        "\n".join(key for key, n in COUNTS.items() for _ in range(n)),
        "shots\n" + "\n".join(key.replace(" ", "") for key, n in COUNTS.items() for _ in range(n)),
        json.dumps([key for key, n in COUNTS.items() for _ in range(n)]),
        "system,ancilla,count\n" + "\n".join(f"{key[4:]},{key[:3]},{n}" for key, n in COUNTS.items()),
    ],
)
def test_counts_in_every_form_and_encoding(text, saved):
    result = analyze(saved(text))
    assert result.shots == 11
    assert_allclose([result.p_length[0], result.p_mass[0]], [P_LENGTH, P_MASS])
    assert result.top_strings[0, :3].values.tolist() == ["Z1", "X1 Y2", "Y3"]
    for encoding, newline in zip(ENCODINGS, ["\n", "\r\n", "\r\n", "\n", "\r", "\r\n"], strict=True):
        counts = read_counts(saved(text, encoding, newline), None, None).value
        assert counts.by_key == {key.replace(" ", ""): n for key, n in COUNTS.items()}


@pytest.mark.parametrize("spell", [hex, lambda n: hex(n).upper(), lambda n: f"{n:b}"])
def test_keys_without_their_width_need_sites(spell, saved):
    path = saved("\n".join(f"{spell(int(key.replace(' ', ''), 2))},{n}" for key, n in COUNTS.items()))
    with pytest.raises(InputError, match="--sites"):
        analyze(path)
    assert_allclose(analyze(path, sites=3).p_length[0], P_LENGTH)


def test_counts_from_python_and_in_reverse():
    assert_allclose(analyze({key[::-1]: n for key, n in COUNTS.items()}, reverse_bits=True).p_length[0], P_LENGTH)
    bits = BitArray.from_counts({key.replace(" ", ""): n for key, n in COUNTS.items()}, num_bits=6)
    assert_allclose(analyze(bits).p_length[0], P_LENGTH)
    result = StatevectorSampler().run([opspread.choi_circuit(XXZ([1, 2, 3]), 0, "X1 Z2")], shots=4).result()
    for counts in (result, result[0]):
        assert analyze(counts).top_strings[0, 0] == "X1 Z2"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"0001": 0.75, "0100": 0.25}', "probabilities"),
        ("0001;0,750\n0100;0,250", "probabilities"),
        ('{"0001": 1.0}', "probabilit"),
        ("0001,5\n010011,2", "mixes bitstrings of 4 and 6"),
        ("00001,5", "odd number"),
        ("0 001,5", "two registers"),
        ("0001,-5", "from 0 to"),
        ("0001,5\n0021,3", "not a bitstring"),
        ("0021,3\n0001,5", "neither a heading"),
        ("0001,5\n0100", "columns"),
        ("0001,5\nTotal,5", "not a bitstring"),
        ("1.01E+11,5\n0001,2", "spreadsheet"),
        ("bitstring,count\n0001,\n0100,", "nothing under 'count'"),
        ("time,bitstring,count\n1,0001,5\n2,0100,7", "several times"),
        ("bits,percent\n0001,60\n0100,40", "probabilities"),
        ("0001,62.500\n0100,37.500\n0000,0", "two ways"),
        ("0001,1e12", "from 0 to"),
        ("0001;5.000", "two ways"),
        ("01,10\n11,11", "both columns"),
        ('{"0001": 5, "01', "cut off"),
        ("{'0001': __import__('os').getpid()}", "cannot read"),
        ("", "0 shots"),
    ],
)
def test_counts_that_cannot_be_read_say_why(text, message, saved):
    with pytest.raises(InputError, match=message):
        analyze(saved(text))
