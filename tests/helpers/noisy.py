"""The distribution of a noisy circuit's bits, from the fast simulators and from Aer's density matrix."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import TranspilerError
from qiskit_aer import AerSimulator
from scipy.stats import chi2

from opspread.circuits.bell.noise.methods import Batch
from opspread.circuits.bell.noise.parts import parts_of
from opspread.circuits.bell.template import BellTemplate
from opspread.model.problem import pose


def choi_of(models, time, operator=None, dt=1.0):
    return BellTemplate.for_times([pose(model, [time], operator) for model in models], dt, 2)[0]


def without_transpiler(monkeypatch):
    """Have every circuit placed on a ladder."""

    def fail(*_):
        raise TranspilerError("left out")

    monkeypatch.setattr("opspread.circuits.layout.placement._by_transpiler", fail)


def without_ladder(monkeypatch):
    """Have every circuit placed by Qiskit's transpiler."""
    monkeypatch.setattr(BellTemplate, "own_placement", lambda *_: None)


def batch_of(noisy, choi, layers):
    values = np.array([choi.bindings(layers, calibration=calibration) for calibration in (False, True)])
    return Batch(parts_of(noisy, choi), values, choi.chain_of(np.arange(len(layers))), [0, 1])


def on_aer(circuit, noise_model=None):
    """The chances of a bound circuit's bits before any misreading. The first bit is the most significant."""
    used = list(dict.fromkeys(qubit for item in circuit.data for qubit in item.qubits))
    used = circuit.qubits if noise_model else used
    small, measured = QuantumCircuit(len(used)), {}
    for item in circuit.data:
        qubits = [used.index(qubit) for qubit in item.qubits]
        if item.name == "measure":
            measured[circuit.find_bit(item.clbits[0]).index] = qubits[0]
        else:
            small.append(item.operation, qubits)
    small.save_probabilities([measured[bit] for bit in sorted(measured, reverse=True)])
    backend = AerSimulator(method="density_matrix", noise_model=noise_model, enable_truncation=False)
    return backend.run(small, shots=1).result().data()["probabilities"]


def assert_drawn_from(outcomes, chances):
    """A chi-squared test of (shot, site) outcomes, with the rare ones pooled."""
    bits = np.hstack([outcomes >> 1, outcomes & 1]).astype(int)
    counts = np.bincount(bits @ (1 << np.arange(bits.shape[1])[::-1]), minlength=len(chances))
    expected = chances * len(outcomes)
    order = np.argsort(expected)
    bins = np.unique(np.cumsum(expected[order]) // 20, return_inverse=True)[1]
    counts, expected = np.bincount(bins, counts[order]), np.bincount(bins, expected[order])
    counts, expected = (np.r_[each[:2].sum(), each[2:]] for each in (counts, expected))
    assert len(counts) > 2
    assert chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts) - 1) > 1e-4


def assert_bits_follow(outcomes, chances):
    """(shot, site) outcomes of one bit each, of which the first is the lowest. No outcome is off by five bars."""
    drawn = outcomes @ (1 << np.arange(outcomes.shape[1]))
    counts, expected = np.bincount(drawn, minlength=len(chances)), len(drawn) * chances
    assert (abs(counts - expected) <= 5 * np.sqrt(expected + 1)).all()
