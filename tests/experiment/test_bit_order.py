"""The verdict sees the letters, and names the bit order that agrees."""

import re

import numpy as np
import pytest
from qiskit import qasm2
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from opspread import ED, MPS, XXZ, AccuracyWarning, InputError, analyze, export, run
from opspread.circuits.bell.layers import meaning

from helpers import dense
from helpers.circuits import measure_files, stepped

CHAIN = XXZ([0.7, -1.1, 0.2])
WRITTEN = {
    "system_last": lambda ancilla, system: ancilla + system,
    "system_first": lambda ancilla, system: system[::-1] + ancilla[::-1],
    "pytket": lambda ancilla, system: ancilla[::-1] + system[::-1],
    "ancilla_last": lambda ancilla, system: system + ancilla,
}


def in_order(counts, order):
    return {name: {WRITTEN[order](*key.split()): n for key, n in each.items()} for name, each in counts.items()}


def noise():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.004, 2), "cx")
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.02, 0.98]]))
    return model


def advised(message):
    return re.findall(r'bit_order="(\w+)"', str(message))


@pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning")
@pytest.mark.parametrize(("noisy", "flips"), [(False, False), (True, False), (True, True)])
def test_a_wrong_order_is_caught_and_the_right_one_named(noisy, flips, tmp_path):
    files = export(CHAIN, [2], dt=0.5, layers=4, seed=1, out=tmp_path, flip_readout=flips, dialect="qasm2")
    counts = measure_files(files, noise() if noisy else None, load=qasm2.loads)
    expected = dense.otoc(stepped(CHAIN, 2, dense.pauli_sum(3, (1, "Z", 1)), dt=0.5, order=2))
    for true, given in (("pytket", "system_first"), ("ancilla_last", "system_last"), ("system_first", "pytket")):
        wrong = analyze(in_order(counts, true), manifest=tmp_path, bit_order=given)
        assert not wrong.get("agrees", False)
        assert advised(wrong.verdict) == [true]
        assert flips or "The histograms fit, but the letters" in wrong.verdict
    right = analyze(in_order(counts, "pytket"), manifest=tmp_path, bit_order="pytket")
    assert (right.agrees, right.mitigation, advised(right.verdict)) == (True, "divide" if noisy else "none", [])
    assert np.abs(right.otoc.values[0] - expected).max() < 0.06


def test_ones_on_sites_that_are_not_measured_name_the_order_or_the_candidates(tmp_path):
    files = export(dense.CHAIN, [0.25], out=tmp_path, layers=3, seed=1, mitigate=False, dialect="qasm2")
    counts = in_order(measure_files(files, shots=300, load=qasm2.loads), "pytket")
    with pytest.raises(InputError, match="never measures") as error:
        analyze(counts, manifest=tmp_path)
    assert advised(error.value) == ["pytket"]
    with pytest.raises(InputError, match=r"system_first if .*; pytket if"):
        analyze(counts, manifest=tmp_path, reference=False)


@pytest.mark.parametrize("reference", [True, ED(), ED(window=2), MPS(max_bond=8)])
def test_a_run_is_held_against_the_letters_of_every_kind_of_reference(reference, monkeypatch):
    def verdict():
        return run(XXZ([0.9, 0.2], delta=0.3), [0.4], "X1", shots=2000, seed=1, reference=reference).verdict

    assert "The shots agree" in verdict()
    x_for_y = np.array([0, 2, 1, 3], np.uint8)
    monkeypatch.setattr("opspread.experiment.protocols.bell.meaning", lambda layers: x_for_y[meaning(layers)])
    assert "The histograms fit, but the letters" in verdict()


def test_folds_that_a_compiler_has_cancelled_are_noticed(tmp_path):
    files = export(XXZ([0.9, -0.4]), [1], out=tmp_path, layers=2, seed=1, mitigate="extrapolate")
    counts = measure_files(files, noise(), shots=20_000)
    assert analyze(counts, manifest=tmp_path).mitigation == "extrapolate"
    cancelled = {name: counts[name.removeprefix("folded_")] for name in counts}
    with pytest.warns(AccuracyWarning, match="cancelled the folds"):
        analyze(cancelled, manifest=tmp_path)
