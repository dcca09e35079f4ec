"""Input as people really save it: the same result however it was saved, or a message with the cause."""

import contextlib
import json
import pprint
from collections import Counter

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit.primitives import BitArray, StatevectorSampler

import opspread
from opspread import XXZ, InputError, analyze
from opspread.model.operators import as_operator
from opspread.model.times import as_times
from opspread.readers.counts import tidy
from opspread.readers.counts_text import parse_counts
from opspread.readers.model_files import read_circuit, read_fields, read_hamiltonian
from opspread.sweeps.study_file import as_study

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
# Three sites: Z1, X1 Y2, Y3 and the identity.
COUNTS = {"000 001": 5, "011 010": 3, "100 100": 2, "000 000": 1}
P_LENGTH, P_MASS = np.array([1, 5, 3, 2]) / 11, np.array([1, 7, 3, 0]) / 11


def rows(form, head=""):
    return head + "\n".join(form.format(key=key, bits=key.replace(" ", ""), n=n) for key, n in COUNTS.items())


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", newline="\n"):
        path = tmp_path / "file.txt"
        path.write_bytes(text.replace("\n", newline).encode(encoding))
        return path

    return save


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
    for encoding, newline in zip(ENCODINGS, ["\n", "\r\n", "\r\n", "\n", "\r", "\r\n"], strict=True):
        result = analyze(saved(text, encoding, newline))
        assert result.shots == 11
        assert_allclose([result.p_length[0], result.p_mass[0]], [P_LENGTH, P_MASS])
        assert result.top_strings[0, :3].values.tolist() == ["Z1", "X1 Y2", "Y3"]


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


@pytest.mark.parametrize(
    "text",
    [
        "-0.5, 1.25, 100000",
        "-0.5,1.25,1e5",
        "[-5.00e-01  1.25e+00\n  1.00e+05]",
        "−0,5; 1,25; 1E5",
        "Feld (März)\n-0,5\n\n1,25\n100000\n",
        "# h\n-5.000000000000000000e-01\n1.250000000000000000e+00\n1.000000000000000000e+05\n",
        "site,h\n1,-0.5\n2,1.25\n3,1e5",
        'site;h\n0;"-0,5"\n1;"1,25"\n2;100000',
        "field,site,note\n-0.5,1,a\n1.25,2,b\n1e5,3,c",
        "array([-5.00e-01,  1.25e+00,\n        1.00e+05])",
        "fields = [-0.5,\n1.25, 1e5]",
        "h = -0.5\n1.25\n1e5",
        "W = 6.5\n-0.5\n1.25\n1e5",
        "-0.5\t1.25\t1e5",
    ],
)
def test_fields(text, saved):
    for encoding in ENCODINGS[: 5 if "−" in text else 6]:
        assert read_fields(saved(text, encoding, "\r\n")) == [-0.5, 1.25, 1e5]


@pytest.mark.parametrize(
    "text",
    [
        "1,5\n2,25\n3,5",
        "1,234\n5,678",
        "0,5",
        "0,5, 1,5",
        "1 2\n4 5",
        "0.5\nnan",
        "h",
        "O.5\n0.3",
        "#DIV/0!\n0.3",
        "site,h\n1,\n2,",
        "site,h\n2,0.5\n1,0.3",
    ],
)
def test_ambiguous_fields_are_refused(text, saved):
    with pytest.raises(InputError):
        read_fields(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "0.25 X1 Y2 - 1.5 Z3",
        "My chain of 3 sites\ncoefficient,term\n0.25,x1 y2\n-1.5,z3",
        "0,25;X1*Y2\n\n−1,5;Z_3  # the field",
        "term\tvalue\nX1Y2\t0.25\nZ3\t-1.5",
        "coefficient,term\n0.25,X1 Y2 - 6 Z3",
        "X1 Y2 - 6 Z3; 0,25",
        '"X1 Y2","0,25"\n"Z3",-15e-1',
    ],
)
def test_hamiltonians(text, saved):
    model = read_hamiltonian(saved(text, "utf-16", "\r\n"), None)
    assert (model.sites, model.terms) == (3, {((0, 1), (1, 2)): 0.25, ((2, 3),): -1.5})


@pytest.mark.parametrize(
    "text",
    [
        "XXI 0.5\n0.3 Z1",
        "0.5 Z0",
        "0.5i X1",
        "X1 + i Y1",
        ",term\n0,X1\n1,Z1",
        "Sz1 0.5\nX1 X2 0.3",
        "coefficient,term\n,X1\n0.5,Z1",
        "#REF!,X1\n0.5,Z1",
        "0.5j X1",
        "nothing",
    ],
)
def test_unreadable_hamiltonians(text, saved):
    with pytest.raises(InputError):
        read_hamiltonian(saved(text), None)


def test_circuits_in_both_versions_of_openqasm(saved):
    two = read_circuit(
        saved('OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\nrx(0.3) q[0];\ncx q[0],q[1];', "utf-16")
    )
    three = read_circuit(
        saved('OPENQASM 3;\ninclude "stdgates.inc";\nqubit[2] q;\nrx(0.3) q[0];\ncx q[0],q[1];', "utf-8-sig")
    )
    xr.testing.assert_allclose(opspread.solve(two, [3]), opspread.solve(three, [3]))
    for text in ("OPENQASM 3;\nqubit[1000000000] q;", "OPENQASM 3;\nhello there"):
        with pytest.raises(InputError):
            read_circuit(saved(text))


STUDY = """sites = 4
disorder = [0.5, 2.5]
delta = -0.5
times = "1,2"
seed = 1
method = "mps"
[mps]
dt = 0.25
check = true
"""


@pytest.mark.parametrize(
    "text",
    [
        STUDY.upper(),
        "# Für März\n\n"
        + STUDY.replace("0.25", "0,25").replace('"1,2"', "1,2").replace("0.5, 2.5", "0,5; 2,5").replace("true", "True"),
        STUDY.replace("-0.5", '"-5e-1"').replace('"1,2"', "[1, 2]").replace("= 4", "= 4.0"),
        STUDY.replace('"mps"', "“mps”").replace("-0.5", "–0.5"),
    ],
)
def test_studies(text, saved):
    expected = as_study(saved(STUDY))
    for encoding in ENCODINGS:
        assert as_study(saved(text, encoding, "\r\n")) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.5", "0,5", r"Write 0.5 or \[0, 5\]"),
        ("delta", "detla", "Did you mean 'delta'"),
        ("check", "maxbond", "Did you mean 'max_bond'"),
        ("seed = 1", 'seed = 1\nobservables = ["entropi"]', "Did you mean 'entropy'"),
        ("seed = 1", "seed = 1\nSEED = 2", "twice"),
        ("seed = 1", "", "needs a value for seed"),
        ("0.5, 2.5", "0,5, 2,5", "ambiguous"),
        ("0.5, 2.5", "0.5, 0.5", "different values"),
        ("0.5, 2.5", "nan", "finite"),
        ('"mps"', '"ed"', "unused"),
        ('"mps"', "mps", "line 6"),
        ("seed = 1", "seed = 1\nrealizations = 1e6", "over the limit"),
        ("seed = 1", "seed = 1\nobservables = 3", "observables"),
    ],
)
def test_mistakes_in_a_study(old, new, message, saved):
    with pytest.raises(InputError, match=message):
        as_study(saved(STUDY.replace(old, new)))


def test_operators():
    for text in ("x2 x3", "X_2 X_3", "X2*X3", "X2X3", "X₃ X₂", "1,0 X2 X3", "+1e0*X2 I1 X3"):
        assert as_operator(text, 3) == {((1, 1), (2, 1)): 1.0}
    with pytest.raises(InputError, match="count from 1"):
        as_operator("Z0", 3)


def pieces(*parts):
    return st.lists(st.sampled_from(parts) | st.text(max_size=2), max_size=14).map("".join)


@given(pieces(*"XYZIxz0123+-*_ .,e{}j", "1e999", "9" * 30, "٣"))
def test_any_operator_text_is_read_or_refused(text):
    with contextlib.suppress(InputError):
        assert np.isfinite(list(as_operator(text, 3).values())).all()


@given(pieces(*"0159:,; .-e[]", "log:", "nan", "inf", "1e308", "9" * 400))
def test_any_times_text_is_read_or_refused(text):
    with contextlib.suppress(InputError):
        assert ((times := as_times(text)) >= 0).all() & np.isfinite(times).all()


@given(pieces(*"01 ,;:\t\n{}[]'\".e-", "0x", "0101", "count", "np.int64(", ")", "9" * 5000), st.sampled_from([None, 2]))
def test_any_counts_text_is_read_or_refused(text, sites):
    with contextlib.suppress(InputError):
        counts = tidy(parse_counts(text, "counts"), "counts", sites, reverse_bits=False)
        assert len({len(key) for key in counts}) == 1
        assert set("".join(counts)) <= {"0", "1"}
