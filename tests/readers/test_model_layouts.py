"""Each file of fields or of Pauli terms fits one layout, and no data is skipped as a title."""

import contextlib
import io
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from qiskit.quantum_info import SparsePauliOp

from opspread import XXZ, AccuracyWarning, InputError, solve
from opspread.model.paulis import from_qiskit, sum_label
from opspread.readers.fields import read_fields
from opspread.readers.hamiltonian import read_hamiltonian

from helpers.files import mutations, pieces

CASES = Path(__file__).parent / "cases"
FIELDS = [-0.3, 1.25, 0.8]
TERMS = "0.3 X1 + 0.5 X1 Y2 - 0.4 Z2 Z3"


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "mean_length"),
    [
        ("subscripts.terms", 1.8593),
        ("constant.terms", 1.9998),
        *((f"{name}.terms", 2.7880) for name in ("openfermion", "sparse_pauli_op", "H_equals", "title")),
        *((f"{name}.fields", 1.8235) for name in ("indented_json", "numpy2_list")),
    ],
)
def test_saved_cases(name, mean_length):
    model = XXZ(read_fields(CASES / name).value) if "fields" in name else read_hamiltonian(CASES / name, None).value
    p_length = solve(model, [2], method="ed").p_length.values[0]
    assert p_length @ np.arange(len(p_length)) == pytest.approx(mean_length, abs=5e-5)


@pytest.mark.parametrize(
    ("data", "layout"),
    [
        (npy(FIELDS), "a NumPy array"),
        (npy([FIELDS]), "a NumPy array"),
        (json.dumps({"seed": 3, "fields": FIELDS}, indent=1), "a list"),
        ('{"h": {"0": -0.3, "1": 1.25, "2": 0.8}}', "a list"),
        ("W = 2\nx = " + repr(np.array(FIELDS, np.float32)), "a list"),
        ("fields: -0.3 1.25 0.8", "a row of numbers"),
        ("h_1,h_2,h_3\n-0.3,1.25,0.8", "a row of numbers"),
        ("Fields, run A\n-0,3\n1,25\n0,8", "a column of numbers"),
        ("Fields for 3 sites\nh in [-2, 2]\nDisorder 2.0\n-0.3\n1.25\n0.8", "a column of numbers"),
        (",0\n0,-0.3\n1,1.25\n2,0.8", "a column of sites and one of fields"),
        (",h\n0,-0.3\n1,1.25\n2,0.8", "a table with headings"),
        ("note,site,h\na,1,-0.3\nb,2,1.25\nc,3,0.8", "a table with headings"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_layouts_of_fields(data, layout, scratch):
    scratch.write_bytes(data.encode() if isinstance(data, str) else data)
    reading = read_fields(scratch)
    assert (reading.layout, reading.value) == (layout, FIELDS)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((CASES / "label.fields").read_bytes(), "line 1: cannot read"),
        (b"ca. -0.3\n1.25", "line 1: cannot read"),
        (b"h1 = -0.3\n1.25", "line 1: cannot read"),
        (b"(0.3),1.25", "not a finite number"),
        (b"1,5\n2,25", "could be a column of numbers, or a column of sites"),
        (b"[0.1 0.2 ... 0.9]", "not printed"),
        (b"[0.1, null]", "not a finite number"),
        (b'{"a": [1], "b": [2]}', 'one entry "fields"'),
        (npy(np.ones((2, 3))), r"shape \(2, 3\)"),
        (npy([0.5j]), "real number"),
        (npy([np.nan]), "finite"),
        (npy(np.ones(10_001)), "10,001 fields"),
        (b"0.5\n" * 400_000, "limit of 10,000"),
        (b"[" + b"0.5," * 400_000 + b"1]", "limit of 10,000"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_refusals_of_fields(data, message, scratch):
    scratch.write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_fields(scratch)


@pytest.mark.parametrize(
    ("text", "message", "first"),
    [
        ((CASES / "pandas.fields").read_text(), "heading that pandas writes", [0]),
        ("3\n-0.3\n1.25\n0.8", "number of sites", [3]),
        ("h = 2\n-0.3\n1.25\n0.8", "strength of the disorder", [2]),
        ("site,h,error\n1,-0.3,1\n2,1.25,2\n3,0.8,1", "'error' is ignored", []),
        (json.dumps({"fields": FIELDS, "delta": 2}), "Give --delta", []),
    ],
)
def test_doubtful_fields_are_read_with_a_warning(text, message, first, saved):
    with pytest.warns(AccuracyWarning, match=message):
        assert read_fields(saved(text)).value == first + FIELDS


@pytest.mark.parametrize(
    ("text", "constant"),
    [
        ("H = 0.5 X1 Y2 +\n  0.3 X1 -\n  0.4 Z2 Z3", ""),
        ("XXZ 3 sites\nJ = 1, Jz = 0.5\nH =\n0.5 X1 Y2 + 0.3 X1\n- 0.4 Z2 Z3", ""),
        ("2 + 0.5 X1 Y2 + 0.3 X1\n-0.4 Z2 Z3 - 0.5", "1.5 I + "),
        ("X1 Y2 +0.5\nX1 +0.3\nZ2 Z3 -0.4", ""),
        ("X1 Y2 0,5\nX1 0,3\nZ2 Z3 -0,4", ""),
        (",coeff,op,note\n0,0.5,X1 Y2,a\n1,0.3,X1,b\n2,-0.4,Z2 Z3,c", ""),
        ("(1.5+0j) [] +\n(0.5+0j) [X0 Y1] +\n(0.3-0j) [X0] +\n(-0.4+0j) [Z1 Z2]", "1.5 I + "),
        ("0.5 [X0 Y1] + 0.3 [X0] - 0.4 [Z1 Z2] + 1j [Z0] + -1j [Z0]", ""),
    ],
)
def test_layouts_of_hamiltonians(text, constant, saved):
    assert sum_label(read_hamiltonian(saved(text), None).value.terms) == constant + TERMS


def test_a_printed_sparse_pauli_op_reads_back_with_its_idle_qubits(saved):
    rng = np.random.default_rng(1)
    labels = ["II" + "".join(rng.choice(list("IXYZ"), 5)) for _ in range(40)]
    operator = SparsePauliOp(labels, rng.normal(size=40).round(4))
    model = read_hamiltonian(saved(str(operator)), None).value
    assert (model.sites, model.terms) == (7, from_qiskit(operator, "operator"))
    with pytest.raises(InputError, match="7 qubits"):
        read_hamiltonian(saved(str(operator)), 6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((CASES / "dense.terms").read_text(), "dense labels"),
        ("IYX 0.5\n0.3 Z1", "line 1: .* dense labels"),
        ("[('IYX', (0.5+0j))]", "dense labels"),
        ("X1 X2 -2\nZ2", "line 1: .* a factor or a constant"),
        ("X1 + Z1 -2\nZ2 0.5", "line 1: .* a factor or a constant"),
        ("0.5\nX1 X2", "line 1"),
        ("X1 X2 +", "cut off"),
        ("0.5 [X0] +", "cut off"),
        ("0.5j [X0 Y1]", "not Hermitian"),
        ("0.5 [0^ 1] +\n0.5 [1^ 0]", "fermion"),
        ("0.5 [X0 X0]", "one letter"),
        ("0.5 [X10000]", "at most 10,000 sites"),
        ("X(0) @ Y(1)\n0.3 Z1", "PennyLane"),
        ("0.500*X(q(0))*Y(q(1))", "Cirq"),
        ("σx1 σx2\n0.3 Z1", "spin operators"),
        ('{"X1 Y2": 0.5}', "JSON"),
        ("coefficient,imag,term\n0.5,0.1,X1", "column 'imag'"),
        ("model,coefficient,term\nA,0.5,X1\nB,0.7,X1", "column 'model'"),
        ("SparsePauliOp(['IX', 'Z'], coeffs=[1, 1])", "as long as the first"),
        ("Z1\n" * 200_000, "limit of 100,000"),
        ("Z1 + " * 400_000 + "X1", "limit of 100,000"),
    ],
    ids=lambda text: text[:24],
)
def test_refusals_of_hamiltonians(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_hamiltonian(saved(text), None)


def test_the_command_says_what_it_read(cli):
    Path("a.qasm").write_text("OPENQASM 2.0;\nqreg q[2];\nCX q[0], q[1];")
    for flag, path, line in (
        ("fields", CASES / "indented_json.fields", "a list: 3 fields.\n"),
        ("hamiltonian", CASES / "title.terms", "lines of Pauli terms: 3 terms on 3 sites. Skipped line 1 ('XXZ chain"),
        ("circuit", "a.qasm", "OpenQASM 2"),
    ):
        code, _, said = cli(f"solve --times 1 --{flag} {path}")
        assert (code, said.count("\n")) == (0, 1)
        assert said.startswith(f"Read {path} as {line}")


def samples(suffix, *more):
    return mutations([*(path.read_bytes() for path in sorted(CASES.glob(f"*.{suffix}"))), *more])


@contextlib.contextmanager
def read_or_refused():
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        yield


@given(
    pieces(*"012 ,;:=#\t\n{}[]()'\".e-", "0.5", "h", "site", "fields", "array(", "nan", "9" * 5000).map(str.encode)
    | samples("fields", npy(FIELDS), b"site,h,x\n1,0.5,a\n2,1,b", b'{"fields": [[1, 2]], "h0": {"1": 2}}')
)
def test_any_fields_file_is_read_or_refused(scratch, data):
    scratch.write_bytes(data)
    with read_or_refused():
        assert np.isfinite(XXZ(read_fields(scratch).value).fields).all()


@given(
    pieces(*"012 ,;=\t\n[]()'+-*jI", "0.5", "X1", "Z2", "H", "coef", "term", "1e99", "9" * 5000).map(str.encode)
    | samples("terms", b"coef,term,x\n0.5,X1,a\n1,Z2,b", b"X1 Y2 0,5\nZ1 -1")
)
def test_any_hamiltonian_file_is_read_or_refused(scratch, data):
    scratch.write_bytes(data)
    with read_or_refused():
        model = read_hamiltonian(scratch, None).value
        assert np.isfinite(list(model.terms.values())).all()
        assert all(0 <= site < model.sites for string in model.terms for site, _ in string)
