"""Each file of counts fits one layout, with every line and column accounted for."""

import contextlib
import io
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opspread import AccuracyWarning, InputError, analyze
from opspread.readers.counts.orders import SYSTEM_FIRST, SYSTEM_LAST
from opspread.readers.counts.sources import read_counts

from helpers.files import mutations, pieces

CASES = Path(__file__).parent / "cases"
TEN = {"0001": 6, "0110": 3, "1100": 1}  # Z1, X1 Z2 and X1 X2
FOUR = {"0001": 2, "0110": 1, "1100": 1}
ROWS = np.array([[1, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]])  # FOUR, with the system first


@pytest.mark.parametrize(
    ("name", "options", "shots", "mean_length"),
    [
        ("shot_index.csv", {}, 4, 1.5),
        ("register_headings.txt", {}, 10, 1.4),
        ("integer_keys.txt", {"sites": 2}, 10, 1.4),
        ("pandas_shots.csv", {"sites": 2}, 4, 1.5),
        ("pandas_shots.csv", {}, 4, 1.5),
        ("ibm_job.json", {}, 10, 1.4),
        ("series.csv", {}, 10, 1.4),
        ("braket.json", {}, 4, 1.5),
        ("pytket.txt", {"bit_order": "system_first"}, 10, 1.4),
        ("bit_matrix.txt", {"bit_order": "system_first"}, 4, 1.5),
        ("bit_matrix.txt", {"reverse_bits": True}, 4, 1.5),
    ],
)
def test_saved_cases(name, options, shots, mean_length):
    result = analyze(CASES / name, **options)
    assert (result.shots, result.top_strings[0, 0]) == (shots, "Z1")
    assert result.p_length.values[0] @ np.arange(3) == pytest.approx(mean_length)


def test_keys_without_quotes_are_decimal_unless_padded_with_zeros(saved):
    assert analyze(CASES / "integer_keys.txt", sites=2).top_strings[0, :3].values.tolist() == ["Z1", "Y2", "Z1 Y2"]
    assert read_counts(saved("{0001: 6, 0110: 3, 1100: 1}"), None, None).value.by_key == TEN
    with pytest.raises(InputError, match="put bitstrings in quotes"):
        analyze(saved("{1001: 6, 1100: 1}"), sites=2)


@pytest.mark.parametrize(
    ("text", "layout", "expected"),
    [
        ("Run 10, with 1000 shots\n0001 6\n0110 3\n1100 1", "bitstrings followed by counts", TEN),
        ("shots: 1000\n0001: 6\n0110: 3\n1100: 1", "bitstrings followed by counts", TEN),
        ("0,1\n0001,6\n0110,3\n1100,1", "bitstrings followed by counts", TEN),
        ("      6 0001\n      3 0110\n      1 1100", "counts followed by bitstrings", TEN),
        ("6 00 01\n3 01 10\n1 11 00", "counts followed by bitstrings", TEN),
        ("1001,10\n1100,1", "bitstrings followed by counts", {"1001": 10, "1100": 1}),
        ("10,1001\n1,1100", "counts followed by bitstrings", {"1001": 10, "1100": 1}),
        ("0001,2\n0001,2\n0110,1", "bitstrings followed by counts", {"0001": 4, "0110": 1}),
        (",0\n0,0001\n1,0001\n2,0110\n3,1100", "numbered shots", FOUR),
        (",0,1\n0,0001,6\n1,0110,3\n2,1100,1", "numbered rows of bitstrings and counts", TEN),
        ("  bitstring  count\n0  0001  6\n1  0110  3\n2  1100  1", "numbered rows of bitstrings and counts", TEN),
        ("bitstring count\n00 01 6\n01 10 3\n11 00 1", "bitstrings followed by counts", TEN),
        ("00 01\n00 01\n01 10\n11 00", "one bitstring a line", FOUR),
        ("# system ancilla count\n01 00 6\n10 01 3\n00 11 1", "a table with headings", TEN),
        ("system bits  ancilla bits\n01 00\n01 00\n10 01\n00 11", "a table with headings", FOUR),
        ("sys anc count\n- - n\n01 00 6\n10 01 3\n00 11 1", "a table with headings", TEN),
        (",count,probability\n0001,6,0.6\n0110,3,0.3\n1100,1,0.1", "a table with headings", TEN),
        ("bits,count,shots,time\n0001,6,10,2\n0110,3,10,2\n1100,1,10,2", "a table with headings", TEN),
        ("bits,shots,probability\n0001,6,0.6\n0110,3,0.3\n1100,1,0.1", "a table with headings", TEN),
        ("| bits | count |\n|---|---|\n| 0001 | 6 |\n| 0110 | 3 |\n| 1100 | 1 |", "a table with headings", TEN),
        ("Out[3]: {'0001': 6, '0110': 3, '1100': 1}", "a dict of counts", TEN),
        ("defaultdict(<class 'int'>, {'0001': 6, '0110': 3, '1100': 1})", "a dict of counts", TEN),
        ("[('0001', 6), ('0110', 3), ('1100', 1)]", "a list of bitstrings with counts", TEN),
        (str(np.array(["0001", "0001", "0110", "1100"])), "a list of bitstrings", FOUR),
        ("[0001, 0001, 0110, 1100]", "a list of bitstrings", FOUR),
        (json.dumps({"result": {"counts": TEN}, "meta": {"a": [1]}}), "a record that holds counts", TEN),
    ],
)
def test_layouts(text, layout, expected, saved):
    reading = read_counts(saved(text), None, None)
    assert (reading.layout, reading.value.by_key) == (layout, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((CASES / "total_shots.csv").read_text(), "probabilities, under 'probability'"),
        ("0,0001\n1,0001\n2,0110", "could be counts followed by bitstrings, or numbered shots"),
        ("1001,10\n1100,11", "could be bitstrings followed by counts, or counts followed by"),
        ("Run 3\n|0001>,5\n0110,3", "line 2: .* neither a heading"),
        ("state 1001: 5\n0110: 3", "line 1: .* neither a heading"),
        ("0001,5\nbitstring,count\n0110,3", "line 2"),
        ("#REF!,5\n0110,3", "line 1"),
        ("0001,5\n\n0110,three", "line 3"),
        ("bits,count,W\n0001,5,1\n0001,3,2", "column 'w' could change"),
        ("bits,energy\n0001,5\n0001,3", "column 'energy' could change"),
        ("bits,time\n0001,5\n0110,3", "several times"),
        ("bits,shots\n0001,3\n0001,3\n0110,3", "may not hold counts"),
        ("system,count\n01,5\n10,3", "not both system and ancilla"),
        ("1 0 0 0\n0 2 1 0", "line 2: '2' is not a bit"),
        ("[[1 0 0 0]\n ...\n [0 1 1 0]]", "not printed"),
        ('{"0001 00 01": 5}', "3 registers"),
        ('{"XZ": 5}', "Pauli string"),
        (json.dumps({"counts": TEN, "endianness": "big"}), "--bit-order"),
        (json.dumps({"a": TEN, "b": TEN}), "2 circuits"),
        ('{"0001": 5}\n{"0110": 3}', "line 2"),
        ('{"quasi_dists": [{"1": 1.0}], "metadata": [{}]}', "first Sampler"),
        ('{"cirq_type": "ResultDict", "records": {}}', "Cirq"),
        ('{"qubits": [], "bits": [["c", [0]]], "counts": [{"count": 2}]}', "pytket"),
        ('{"program": {"id": "sampler"}, "params": {}}', "description of a job"),
        ('{"results": [{"data": {"evs": [0.5]}}]}', "Estimator"),
        ('{"results": [{"data": {"c": {"samples": ["0x1"]}}}]}', "no entry 'num_bits'"),
        ("OPENQASM 3.0;\nqubit[2] q;", "is a circuit"),
        ("PK\x03\x04", "zip archive"),
        ("[" * 100_000 + "]" * 100_000, "nested|cannot read"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_name_the_line_the_column_or_the_form(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_counts(saved(text), None, None)


@pytest.mark.parametrize(
    ("text", "sites", "message", "expected"),
    [
        ("0\n1\n110", 2, "pandas' heading", {"0000": 1, "0001": 1, "0110": 1}),
        ("{1: 2, 101: 1}", 4, "decimal numbers", {"00000001": 2, "01100101": 1}),
        ("bits,Häufigkeit\n0001,6\n0110,3\n1100,1", None, "read as the counts", TEN),
        ("bits,count,energy\n0001,6,0.5\n0110,3,2\n1100,1,1", None, "is ignored", TEN),
    ],
)
def test_what_is_likely_but_not_certain_gets_a_warning(text, sites, message, expected, saved):
    with pytest.warns(AccuracyWarning, match=message):
        assert read_counts(saved(text), sites, None).value.by_key == expected


def written(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


MATRICES = [
    written(np.save, ROWS),
    written(np.save, np.asfortranarray(ROWS, bool)),
    written(np.savetxt, ROWS),
    written(np.savetxt, ROWS, fmt="%d", delimiter=",", header="bit0,bit1,bit2,bit3", comments=""),
    b",0,1,2,3\n" + written(np.savetxt, np.c_[range(4), ROWS], fmt="%d", delimiter=","),
    *(text.encode() for text in (str(ROWS), str(ROWS > 0), repr(ROWS.astype(np.uint8)), json.dumps(ROWS.tolist()))),
    b"{(1, 0, 0, 0): 2, (0, 1, 1, 0): np.int64(1), (np.uint8(0), 0, 1, 1): 1}",
]


@pytest.mark.parametrize("data", MATRICES, ids=range(len(MATRICES)))
def test_a_form_that_does_not_fix_the_bit_order_asks_for_it(data, tmp_path):
    (path := tmp_path / "shots").write_bytes(data)
    with pytest.raises(InputError, match="--bit-order"):
        read_counts(path, None, None)
    assert read_counts(path, None, SYSTEM_FIRST).value.by_key == FOUR
    assert read_counts(path, None, SYSTEM_LAST).value.by_key == {key[::-1]: n for key, n in FOUR.items()}


def test_stating_the_order(saved):
    assert analyze(ROWS, bit_order="SYSTEM-FIRST").p_length.values.tolist() == [[0, 0.5, 0.5]]
    with pytest.raises(InputError, match="only one"):
        analyze(ROWS, bit_order="system_last", reverse_bits=True)
    headed = saved("system,ancilla,count\n10,00,6\n01,10,3\n00,11,1")
    assert read_counts(headed, None, SYSTEM_FIRST).value.by_key == TEN  # The registers do not change places.


def test_arrays_that_are_pickled_or_larger_than_their_file_are_refused(tmp_path):
    for data, message in (
        (written(np.save, ROWS.astype(object)), "pickled"),
        (written(np.save, ROWS).replace(b"(4, 4), }" + b" " * 10, b"(4, 40000000000), }"), "cut off"),
    ):
        (path := tmp_path / "shots.npy").write_bytes(data)
        with pytest.raises(InputError, match=message):
            read_counts(path, None, SYSTEM_FIRST)


def test_the_command_says_what_it_read_and_python_does_not(cli, capsys):
    Path("c.csv").write_text("Run A\nbits,count,note\n0001,6,ok\n0110,4,late")
    line = "Read c.csv as a table with headings: 10 shots on 2 sites. Skipped line 1 ('Run A'), the column 'note'.\n"
    assert cli("analyze c.csv --json")[::2] == (0, line)
    assert cli(f"analyze {CASES / 'pytket.txt'} --bit-order system_first")[0] == 0
    analyze("c.csv")
    assert capsys.readouterr() == ("", "")


def read_or_refused(source, sites):
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        counts = read_counts(source, sites, SYSTEM_LAST).value
        assert {len(key) for key in counts.by_key} == {2 * (sites or counts.sites)}
        assert set("".join(counts.by_key)) <= {"0", "1"}
        assert counts.shots > 0


WORDS = ("0x", "0101", "10", "count", "bits", "system", "ancilla", "shot", "np.int64(", "9" * 5000, "1e5", "True")
SAMPLES = [
    *MATRICES,
    *(path.read_bytes() for path in sorted(CASES.iterdir()) if path.suffix in (".csv", ".json", ".txt")),
]


@given(pieces(*"01 ,;:|#\t\n{}[]()'\".e-", *WORDS).map(str.encode) | mutations(SAMPLES), st.sampled_from([None, 2]))
def test_any_counts_file_is_read_or_refused(scratch, data, sites):
    scratch.write_bytes(data)
    read_or_refused(scratch, sites)


CELLS = st.sampled_from(
    ["0", "1", "2", "01", "10", "0110", "0x1", "0.5", "", "x", "bits", "count", "sys", "anc", "shot", "p"]
)


@given(
    st.integers(1, 5).flatmap(lambda n: st.lists(st.lists(CELLS, min_size=n, max_size=n), max_size=4)),
    st.sampled_from(" ,"),
)
def test_any_counts_table_is_read_or_refused(scratch, rows, mark):
    scratch.write_text("\n".join(map(mark.join, rows)))
    read_or_refused(scratch, None)


MARKS = ["0001", "01", "counts", "results", "data", "header", "samples", "num_bits", "creg_sizes", "memory", "__type__"]
MARKS += ["__value__", "PrimitiveResult", "pub_results", "measuredQubits", "measurements", "measurementCounts", "0x1"]
LEAVES = st.sampled_from([*MARKS, 0, 1, 2, -1, 0.5, np.inf, 10**400, None, True, (0, 1), b"01", 1j])


@given(
    st.recursive(
        LEAVES,
        lambda inner: (
            st.lists(inner, max_size=3) | st.tuples(inner, inner) | st.dictionaries(LEAVES, inner, max_size=3)
        ),
    ).filter(lambda value: not isinstance(value, str))
)
def test_any_counts_value_is_read_or_refused(value):
    read_or_refused(value, None)
