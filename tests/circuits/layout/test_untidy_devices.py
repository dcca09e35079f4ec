"""Devices with dead, missing, uncalibrated, mixed and fractional gates."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import InstructionProperties, QubitProperties, Target

from opspread import XXZ, AccuracyWarning, InputError, run, submit
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.bell.layers import draw_layers, meaning
from opspread.circuits.folding import folded
from opspread.circuits.layout.placement import error_free_share, place, qubits_in_use, validate
from opspread.circuits.noise.device import DeviceNoise, as_sent

from helpers.circuits import assert_near_dense, stepped, string_probabilities
from helpers.dense import pauli_sum
from helpers.noisy import choi_of, without_ladder, without_transpiler

PAIR = XXZ([0.9, -0.4])
CHOI = choi_of([PAIR], 1)
AS_SENT = {"twirl": True, "decouple": True}
MISSING = "missing"


def line(qubits, changes=None, singles=("rz", "sx", "x"), entanglers=("cz",), calibrated=True):
    """Its errors grow with the qubit's number. `changes` holds (error, duration), None or MISSING, or (T1, T2)."""
    changes = changes or {}
    lifetimes = [QubitProperties(*changes.get(("qubit", (q,)), (3e-4 - 1e-5 * q, 2e-4))) for q in range(qubits)]
    target = Target(num_qubits=qubits, dt=4e-9, qubit_properties=lifetimes if calibrated else None)
    usual = {"measure": (0.01, 2e-6), "rz": (0, 0), "u1": (0, 0), "u3": (6e-4, 8e-8)}
    for name in (*singles, "measure", *entanglers):
        gate, places = get_standard_gate_name_mapping()[name], {}
        error, duration = usual.get(name, (3e-4, 4e-8) if name in singles else (3e-3, 8e-8))
        for first in range(qubits + 1 - gate.num_qubits):
            where = tuple(range(first, first + gate.num_qubits))
            known = changes.get((name, where), (error * (1 + first), duration) if calibrated else None)
            if known != MISSING:
                places[where] = known and InstructionProperties(error=known[0], duration=known[1])
        target.add_instruction(gate, places)
    return target


UNKNOWN = [
    *({(name, (0,)): gap} for name in ("rz", "sx", "x", "measure") for gap in (None, (None, 4e-8), (1e-4, None))),
    *({("cz", (0, 1)): gap} for gap in (None, (None, 8e-8), (math.nan, 8e-8), (1e-3, None))),
    *({("qubit", (0,)): gap} for gap in ((None, 1e-4), (1e-4, None))),
]
DEAD = [
    *({(name, (0,)): gap} for name in ("rz", "sx", "x", "measure") for gap in (MISSING, (1, 4e-8))),
    *({("cz", (0, 1)): gap} for gap in (MISSING, (1, 8e-8))),
    {**{(name, (0,)): MISSING for name in ("rz", "sx", "x", "measure")}, ("cz", (0, 1)): MISSING},
]


@pytest.mark.parametrize("changes", [{}, *UNKNOWN, *DEAD], ids=str)
def test_the_best_qubit_is_left_out_if_anything_of_it_is_dead_or_unknown(changes):
    target = line(5, changes)
    circuit = place(CHOI, target)
    validate(circuit, target)
    assert qubits_in_use(circuit) == ([1, 2, 3, 4] if changes else [0, 1, 2, 3])


@pytest.mark.parametrize("changes", DEAD, ids=str)
def test_a_device_with_too_few_living_qubits_is_refused_by_name(changes):
    with pytest.raises(InputError, match=r"needs 4 qubits, and (only 3 of the 4 on tiny work|.* tiny join at most 3)"):
        place(CHOI, line(4, changes), "tiny")


@pytest.mark.parametrize(
    ("key", "gap", "worst"),
    [
        (("cz", (0, 1)), None, (9e-3, 8e-8)),
        (("sx", (0,)), (None, 4e-8), (12e-4, 4e-8)),
        (("measure", (0,)), None, (0.04, 2e-6)),
        (("qubit", (0,)), (None, None), (2.7e-4, 2e-4)),
    ],
)
def test_an_unknown_value_that_cannot_be_avoided_is_the_devices_worst(key, gap, worst):
    target, filled = line(4, {key: gap}), line(4, {key: worst})
    circuit = place(CHOI, target)
    with pytest.warns(AccuracyWarning, match=f"rest on guesses.*{worst[0]:.2g} for"):
        found = as_sent(circuit, CHOI, target, **AS_SENT)
    assert found == pytest.approx(as_sent(circuit, CHOI, filled, **AS_SENT))
    assert found.error_free_share < as_sent(circuit, CHOI, line(4), **AS_SENT).error_free_share
    assert error_free_share(circuit, target) == pytest.approx(error_free_share(circuit, filled))


def test_a_device_without_any_calibration_is_not_taken_as_perfect():
    target = line(4, calibrated=False)
    circuit = place(CHOI, target)
    with pytest.warns(AccuracyWarning, match="0.01 for the error of cz"):
        found = as_sent(circuit, CHOI, target, **AS_SENT)
    assert 0 < found.error_free_share < 0.99 ** circuit.count_ops()["cz"] * 0.97**4
    assert found.seconds > 5e-6


def test_twirling_and_decoupling_cost_as_much_in_u2_and_u3_as_in_sx_and_x():
    old = line(4, singles=("u1", "u2", "u3"))
    new = line(4, {("x", (q,)): (6e-4 * (1 + q), 8e-8) for q in range(4)})
    found, expected = (as_sent(place(CHOI, target), CHOI, target, **AS_SENT) for target in (old, new))
    assert found == pytest.approx(expected)


def test_one_missing_chance_of_misreading_gives_way_to_the_mean():
    class Properties:
        def qubit_property(self, qubit):
            return {"prob_meas1_prep0": (0.001, None), "prob_meas0_prep1": (None if qubit else 0.019, None)}

    target = line(4)
    noisy, _ = DeviceNoise(target, properties=Properties(), **AS_SENT).on(place(CHOI, target))
    assert_allclose(noisy.misreading[np.argsort(noisy.measured)], [[0.001, 0.019], [0.02] * 2, [0.03] * 2, [0.04] * 2])


MIXED = {(name, (q, q + 1)): MISSING for q in range(5) for k, name in enumerate(("cx", "ecr", "cz")) if q % 3 != k}


@pytest.mark.parametrize("without", [without_transpiler, without_ladder])
@pytest.mark.parametrize(
    "options",
    [
        {"changes": MIXED, "entanglers": ("cx", "ecr", "cz")},
        {"singles": ("u1", "u2", "u3"), "entanglers": ("cx",)},
        {"singles": ("rz", "sx", "x", "rx"), "entanglers": ("cz", "rzz")},
    ],
    ids=["mixed", "u3", "fractional"],
)
def test_one_way_couplers_of_any_gate_sample_the_same_strings(options, without, monkeypatch):
    without(monkeypatch)
    model, operator = XXZ([0.9, -0.4, 0.2]), pauli_sum(3, (0.7, "Z", 1), (-0.5, "XY", 1, 2))
    choi, target = choi_of([model], 2, operator), line(6, **options)
    circuit, layers = folded(place(choi, target), choi, 0), draw_layers(1, 3, np.random.default_rng(2))
    validate(circuit, target)
    assert {"rx", "rzz"}.isdisjoint(circuit.count_ops())
    bound = circuit.assign_parameters(choi.bindings(layers, calibration=False)[0])
    assert_allclose(string_probabilities(bound, meaning(layers)[0]), stepped(model, 2, operator, 1, 2) ** 2, atol=1e-7)


@pytest.mark.parametrize("angle", [-0.3, 1.6, Parameter("a")], ids=str)
def test_an_angle_that_may_be_out_of_range_is_not_sent(angle):
    target, circuit = fake_device("fake_fractional").target, QuantumCircuit(2)
    circuit.rzz(1.5, 0, 1)
    validate(circuit, target)
    circuit.rzz(angle, 0, 1)
    with pytest.raises(InputError, match="limits the angle of rzz"):
        validate(circuit, target)


@pytest.mark.filterwarnings("ignore:.*from continuous time", "ignore:.*[\\d] for the duration of measure")
@pytest.mark.parametrize("name", ["fake_almaden", "fake_cairo", "fake_essex", "fake_fractional", "fake_peekskill"])
def test_the_odd_fake_devices_are_quoted_and_rehearsed(name):
    options = {"backend": name, "dt": 1, "shots": 4000, "layers": 4, "seed": 1, "mitigate": "extrapolate"}
    assert 0.02 < submit(PAIR, [1], dry_run=True, **options).error_free_share[0] < 0.95
    result = run(PAIR, [1], **options)
    assert result.parity_violation[0] > 0.01
    assert result.agrees
    assert_near_dense(result, [PAIR], dt=1, largest_bar=0.15)


@pytest.mark.parametrize(("name", "cause"), [("fake_armonk", "fake_armonk has 1"), ("fake_kyoto", "kyoto join none")])
def test_the_useless_fake_devices_are_refused_with_the_cause(name, cause):
    with pytest.raises(InputError, match=cause):
        submit(PAIR, [1], backend=name, dry_run=True)
    with pytest.raises(InputError, match=cause):
        run(PAIR, [1], backend=name)
