"""Circuits from files of OpenQASM."""

import contextlib
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.quantum_info import Operator

import opspread
from opspread import AccuracyWarning, InputError
from opspread.model.floquet import from_circuit
from opspread.readers.openqasm import read_circuit

from helpers.files import ENCODINGS, pieces
from helpers.random_circuits import distance, random_circuit

CASES = Path(__file__).parent / "openqasm_cases"
TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3];\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[3] q;\n'


@pytest.fixture
def read(saved):
    return lambda text: read_circuit(saved(text)).value


@pytest.mark.parametrize(
    ("name", "length"), [("gate_parameters", 1.7943), ("own_rzz", 1.7409), ("comment", 1), ("for", 3)]
)
def test_cases(name, length):
    circuit = read_circuit(CASES / f"{name}.qasm").value
    assert opspread.solve(circuit, [2]).length.item() == pytest.approx(length, abs=5e-5)


def test_integer_division_is_pointed_out():
    with pytest.warns(AccuracyWarning, match="line 5: .* 1/2 is 0"):
        assert read_circuit(CASES / "integer_division.qasm").value.data[1].params == [0]


@pytest.mark.parametrize(("name", "limit"), [("physical_qubit", "10,000 qubits"), ("doubling_gates", "200,000 gates")])
def test_small_files_that_ask_for_too_much(name, limit):
    with pytest.raises(InputError, match=limit):
        read_circuit(CASES / f"{name}.qasm")


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_reading_says_what_was_read(encoding, saved):
    reading = read_circuit(saved(f"// Für q[0]\n{THREE}h q;\ncx q[0], q[1];", encoding, "\r\n"))
    assert (reading.layout, reading.size) == ("OpenQASM 3", "3 qubits, 4 gates")


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps], ids=["2", "3"])
def test_random_circuits_as_qiskit_writes_them(seed, dumps, read):
    circuit = random_circuit(np.random.default_rng(seed), 4, ["nested"], length=6)
    if seed % 4 == 0:
        circuit = transpile(circuit, basis_gates=["rz", "sx", "ecr"], optimization_level=1)
    assert distance(read(dumps(circuit)), Operator.from_circuit(circuit).data) < 1e-11


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("header", [TWO, THREE], ids=["2", "3"])
def test_own_gates_keep_their_definitions_and_argument_order(seed, header, read):
    rng = np.random.default_rng(seed)
    inner, outer = rng.choice(["rzz", "swap", "cz", "cp", "crx", "unitary", "kick"], 2, replace=False)
    a, b = rng.choice(["theta", "phi", "lambda", "p10", "p2"], 2, replace=False)
    x, y = rng.normal(size=2)
    text = f"""gate {inner}({a}, {b}) t, c {{ rx({a}) t; cx c, t; ry({b} / 2) c; }}
        gate {outer}({b}, {a}) r, s, t {{ {inner}({b} * {a}, -{a}) t, r; ch s, r; }}
        {outer}({x}, {y}) q[1], q[2], q[0];"""
    expected = QuantumCircuit(3)
    expected.rx(x * y, 0)
    expected.cx(1, 0)
    expected.ry(-y / 2, 1)
    expected.ch(2, 1)
    assert distance(read(header + text), Operator(expected).data) < 1e-13


@pytest.mark.parametrize(
    "text",
    [
        TWO + "qreg r[1]; creg c[2]; h q; barrier q, r; cx r[0], q; u0(1) r; U(1, 2, 3) r; CX q[2], r[0];",
        TWO + "rx(1/2 - 2^-1^2 * -2^2) q[0]; ry(sqrt(2)*ln(3)/cos(.5e0)) q[1]; rzz(2^3^.5) q[2],q[0]; rx(1-2-3/4/5) q;",
        TWO + "gate box() in { sx in; } box q[1]; cswap q[1],q[0],q[2];",
        'include "qelib1.inc"; qreg q[2]; rxx(1/2) q[0], q[1];',
        THREE
        + "qubit r; bit[2] c; /* h q; \n */ cx r, q[0:1]; ry(τ/7) q[{0, 2}]; rx(1_0e-1) q[-1]; s q[2:-1:1]; t q[1:];",
        THREE + "let a = q[2:2] ++ q[0:1]; cx a[0], a[1]; delay[10ns] q; barrier; gphase(0.3); rx(0x2 + ℇ) a[2];",
        THREE
        + "ctrl @ negctrl @ ry(0.4) q[2], q[0], q[1]; inv @ sx q[0]; pow(0.5) @ swap q[0], q[1]; pow(.5) @ rx(7) q;",
        THREE + "negctrl(2) @ x q[1], q[2], q[0]; negctrl @ cx q[0], q[1], q[2]; pow(0.5) @ inv @ x q[1];",
        THREE
        + "gate g(t) a,b { gphase(t); h a; cx a,b; } ctrl @ inv @ g(0.3) q[1],q[2],q[0]; pow(-2) @ g(1) q[0],q[1];",
        THREE + "\n@note on a gate\nh q[0];",
        'include "stdgates.inc"; h $2; cx $2, $0; barrier $3;',
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_agrees_with_qiskits_importers(text, read):
    legacy = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    expected = qasm2.loads(text, custom_instructions=legacy) if "qelib" in text else qasm3.loads(text)
    assert distance(read(text), Operator(expected).data) < 1e-12


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("box[5ns] { h q[0]; box { cx q[0], q[1]; } }", "h q[0]; cx q[0], q[1];"),
        ("const int n = 3; for uint i in [n-1:-1:1] cx q[i], q[(i+1) % n];", "cx q[2], q[0]; cx q[1], q[2];"),
        ("float t = 1; for int i in {2, 0} { rx(t/2 + i) q[i/2]; }", "rx(2.5) q[1]; rx(0.5) q[0];"),
        ("for int i in [0:1] for int j in [i+1:2] { ch q[i], q[j]; }", "ch q[0],q[1]; ch q[0],q[2]; ch q[1],q[2];"),
        ("gate half(t) a { rx(t/2) a; } half(1) q[0];", "rx(0.5) q[0];"),
        ("ctrl @ gphase(0.4) q[1]; ctrl(2) @ gphase(0.3) q[0], q[2];", "p(0.4) q[1]; cp(0.3) q[0], q[2];"),
        ("for int i in [0:1] { const int n = i + 1; for int j in [1:n] sx q[i]; }", "sx q[0]; x q[1];"),
        ("h q[0]; gate h a { h a; s a; } h q[1];", "h q[0]; h q[1]; s q[1];"),
    ],
)
def test_what_qiskits_importer_cannot_read(text, meaning, read):
    assert distance(read(THREE + text), Operator(qasm3.loads(THREE + meaning)).data) < 1e-13


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bit c; c = measure q[0];", "line 4: A period must be a fixed unitary, but this is 'measure'"),
        ("\nmeasure q -> c;", "line 5: A period must be a fixed unitary"),
        ("reset q;", "'reset'"),
        ("if (c) { x q; }", "'if'"),
        ("input float t;", "free parameter"),
        ("int n = 1; n = 2;", "Cannot read 'n = 2'"),
        ("h q[3];", "outside a register of 3"),
        ("h q[0:3];", "outside a register of 3"),
        ("cx q[0], q[0];", "same qubit twice"),
        ("cx q[0];", "2 qubits here, not 1"),
        ("qubit[2] r; cx q, r;", "different sizes"),
        ("rx(0,5) q;", "1 angle, not 2"),
        ("rx(2^2) q;", "'^' is out of place"),
        ("pow(1e300) @ h q;", "power of a gate"),
        ("rx(1/0) q;", "not a finite"),
        ("rx(9**9**9) q;", "not a finite"),
        ("h q[0]\nh q[1];", "semicolon missing"),
        ("h q[0]", "ends with a semicolon"),
        ("/* h q;", "Cannot read '/*'"),
        ("box { h q;", "never closed"),
        ("gate g a { h q; } g q;", "'q' is not a qubit"),
        ("gate g a { g a; }", "'g' is not a gate"),
        ("opaque g a; g q;", "opaque"),
        ('include "mine.inc";', "Paste in"),
        ("h $0;", "mixes"),
        ("qubit[1000000000] r;", "size of a register"),
        pytest.param("".join(f"qubit[9000] r{k};" for k in range(2000)), "10,000 qubits", id="registers"),
        pytest.param("h q[0];" * 10**6, "200,000 gates", id="a million gates"),
        ("for int i in [0:999999999999] {}", "200,000 gates"),
        ("for int i in [0:999] for int j in [0:999] rx(i + j) q[0];", "200,000 gates"),
        pytest.param("rx(" + "1+" * 10**6 + "1) q;", "characters", id="a long sum"),
        ("qubit[9000] r; for int i in [0:999] h r;", "200,000 gates"),
        pytest.param("rx(" + "(" * 5000 + "1" + ")" * 5000 + ") q;", "too deeply", id="brackets"),
        pytest.param("box {" * 1500 + "}" * 1500, "200 deep", id="boxes"),
        pytest.param(
            "gate g0 a {}" + "".join(f"gate g{k + 1} a {{g{k} a;}}" for k in range(1500)) + "g1500 q;",
            "200 deep",
            id="definitions",
        ),
    ],
)
def test_refusals(text, message, read):
    with pytest.raises(InputError, match=re.escape(message)):
        read(THREE + text)


def test_a_delay_in_openqasm_2(read):
    assert distance(read(TWO + "opaque delay(t) a; delay(30) q[0];"), np.eye(8)) < 1e-15


def test_the_deepest_definitions_allowed(read):
    text = "gate g0 a {h a;}" + "".join(f"gate g{k + 1} a {{g{k} a;}}" for k in range(199)) + "g199 q[0];"
    assert distance(read(THREE + text), Operator(qasm3.loads(THREE + "h q[0];")).data) < 1e-13


WORDS = [
    *"{}[]();,@:$-*/^%=<>\n 012qag",
    "++",
    "**",
    "1e999",
    "9" * 30,
    "pi",
    "//",
    "/*",
    "²",
    "٣",
    "in",
    "ctrl",
    "gate",
]
STATEMENTS = [
    "gate g(t) a, b { rx(t / 2) a; cx a, b; }",
    "g(0.3) q[0], q[2];",
    "ctrl(2) @ pow(0.5) @ inv @ x q[0], q[1], q[2];",
    "pow(2) @ negctrl @ gphase(1) q[0];",
    "for int i in [0:1] { cx q[i], q[i + 1]; }",
    "const int n = 2; qubit[n] r; let a = q[{0, 1}] ++ r[0:1];",
    "box { u3(1, 2, sin(3)) q; barrier q; }",
]


def read_or_refuse(text, folder):
    (path := folder.getbasetemp() / "fuzzed.qasm").write_text(text, errors="replace")
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        for gate in from_circuit(read_circuit(path).value).gates:
            assert np.allclose(gate.matrix @ gate.matrix.conj().T, np.eye(len(gate.matrix)))


@given(header=st.sampled_from([TWO, THREE, ""]), text=pieces(*WORDS, *STATEMENTS))
def test_any_text_is_read_or_refused(header, text, tmp_path_factory):
    read_or_refuse(header + text, tmp_path_factory)


@given(edits=st.lists(st.tuples(st.integers(0, 999), st.sampled_from(["", *WORDS])), min_size=1, max_size=2))
def test_any_mistyped_program_is_read_or_refused(edits, tmp_path_factory):
    tokens = re.findall(r"[\w.]+|\W", THREE + "\n".join(STATEMENTS))
    for place, word in edits:
        tokens[place % len(tokens)] = word
    read_or_refuse("".join(tokens), tmp_path_factory)
