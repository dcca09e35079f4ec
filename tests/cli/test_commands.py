"""The command line."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import opspread


def test_the_demo(cli):
    code, out, _ = cli("run --sites 6 --disorder 2 --seed 1 --times 1,2,4 --shots 20000 --out demo")
    assert code == 0
    assert out.count("±") == 6
    assert "agree with the reference" in out
    assert {path.name for path in Path("demo").glob("[!.]*")} == {"result.nc", "shots.nc", "histograms.png"}
    same = opspread.run(opspread.XXZ.random(6, 2, seed=1), [1, 2, 4], seed=1)
    assert opspread.load("demo").identical(same)
    written = cli("plot demo --format PDF --csv")[1].replace("demo/", "").split()
    assert written == ["histograms.pdf", "growth.pdf", "light_cone.pdf", "otoc.pdf", "summary.csv"]


def test_json_holds_every_variable_at_full_precision(cli):
    printed = json.loads(
        cli("solve --fields -0.3,1.2,0.8 --delta 0,5 --times log:0.1:500:4 --observables all --json")[1]
    )
    result = opspread.solve(opspread.XXZ([-0.3, 1.2, 0.8], delta=0.5), "log:0.1:500:4", observables="all")
    assert printed == {name: value.values.tolist() for name, value in result.variables.items()}


def test_every_way_to_give_the_same_model(cli):
    Path("fields.csv").write_text("h\n0,6\n-1,0\n")
    Path("terms.txt").write_text("0.3 Z1 - 0.5 Z2\n0.25 X1 X2\n0.25 Y1 Y2\n0.25 Z1 Z2\n")
    models = ["--fields=0.6,−1", "--fields fields.csv", "--hamiltonian terms.txt", "--fields 0.6,-1 --dt 0.05"]
    first, *others = (
        json.loads(cli(f"solve {model} --times 3 --operator x_1 --json")[1])["p_mass"] for model in models
    )
    assert_allclose(others, [first] * 3, atol=1e-9)


def test_a_circuit_file_on_noisy_stim(cli):
    Path("u.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0],q[1];')
    code, out, _ = cli("run --circuit u.qasm --times 1 --backend stim --noise 0,0.01,0.02 --seed 1")
    assert (code, "raw" in out, "P(l)" in out) == (0, True, True)


@pytest.mark.filterwarnings("ignore:The reference.s window is too narrow")
def test_a_window_as_the_reference(cli):
    code, out, _ = cli("run --sites 5 --disorder 6 --seed 1 --times 0.5 --shots 200 --reference-window 4")
    assert (code, "window error" in out, max(map(len, out.splitlines())) <= 80) == (0, True, True)


def test_analyze_prints_histograms_and_null_for_the_unknown_time(cli):
    Path("counts.txt").write_text("{'00 01': 3, '10 10': 1}")
    assert "0.75 ± 0.25" in cli("analyze counts.txt --out seen")[1]
    printed = json.loads(cli("analyze counts.txt --json")[1])
    assert (printed["time"], printed["p_length"]) == ([None], [[0, 0.75, 0.25]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run --sites 4 --times 1 --operator Z5", "sites run from 1 to 4"),
        ("run --sites 4 --times 1 --operator [bold]Z1", "'[bold]Z1'"),
        ("run --sites 4 --times 1 --shots -3", "-3"),
        ("run --sites 4 --times 1 --delta nan", "nan"),
        ("run --sites 4 --times 1 --dry-run", "fake_kingston"),
        ("run --sites 4 --times 1 --twirl", "twirl is for IBM"),
        ("run --sites 2000 --kappa 0.1 --times 1", "couplings are over the limit"),
        ("solve --sites 4 --times '1,2 4'", "ambiguous"),
        ("run --sites 4 --times 1 --reference-window 3 --reference-bond 8", "--reference-bond has no meaning"),
        ("run --sites 4 --times 1 --reference ed --reference-error 0.1", "--reference-error has no meaning"),
        ("run --sites 4 --times 1 --no-reference --reference-error 0.1", "--no-reference has no meaning"),
        ("solve --sites 4 --times 1 --method mps --error 0.1", "--error is a setting of --method typicality"),
        ("run --times 1", "Describe the model"),
        ("solve --sites 1e9 --times 1", "10,000"),
        ("solve --sites 4 --times 0:1:1e10", "100,000"),
        ("solve --sites 30 --times 1 --method ed", "MPS"),
        ("solve --sites 4 --times 1 --method ed --max-bond 8", "--max-bond"),
        ("solve --sites 4 --fields 1,2 --times 1", "--fields gives 2"),
        ("solve --fields 1,2 --disorder 3 --times 1", "--disorder has no meaning"),
        ("solve --fields missing.txt --times 1", "Cannot read missing.txt"),
        ("sweep figur1 --out x", "Did you mean 'figure1'"),
        ("fetch nowhere", "no hardware run"),
        ("plot nowhere", "no folder"),
    ],
)
def test_bad_input_exits_2_with_its_cause(line, message, cli):
    code, out, err = cli(line)
    assert (code, out) == (2, "")
    assert message in err


def test_the_smallest_sweep_with_shots_prints_and_plots(cli):
    circuit = "[circuit]\nshots = 200\nkeep_shots = true"
    Path("study.toml").write_text(f"sites = 2\ndisorder = 1\ntimes = [1]\nseed = 1\n{circuit}")
    assert "1 of 1 tasks" in cli("sweep study.toml --out out")[1]
    assert cli("plot out")[1] == "out/histograms.png\n"
    [kept] = Path("out/shots").glob("*.nc")  # A worker has sent these back.
    assert opspread.load(kept).sizes["shot"] == 200


def test_help_imports_nothing_heavy():
    script = "import sys, opspread.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "qiskit", "xarray", "matplotlib"}.intersection(loaded)


def test_a_missing_extra_gives_the_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    code, _, err = cli("run --sites 2 --times 1 --backend ibm_berlin --dry-run")
    assert (code, 'pip install ".[ibm]"' in err) == (2, True)


@pytest.mark.parametrize("command", ["", "run", "solve", "fetch", "export", "analyze", "sweep", "plot"])
def test_help_shows_no_python_types(command, cli):
    code, out, _ = cli(f"{command} --help")
    assert (code, "--help" in out, re.findall(r"<\w+>", out)) == (0, True, [])
