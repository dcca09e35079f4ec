"""An untidy device as IBM's client presents it, served by the stand-in on loopback."""

import copy

import pytest
from qiskit_ibm_runtime import QiskitRuntimeService

from opspread import XXZ, InputError, run, submit
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.layout.native import instructions
from opspread.circuits.layout.placement import place, qubits_in_use

from helpers import stand_in
from helpers.circuits import assert_near_dense
from helpers.noisy import choi_of

PAIR = XXZ([0.9, -0.4])


class Untidy(stand_in.StandIn):
    """It has fractional gates that are better than its CZ, and a different fault on each of four `spoilt` qubits."""

    def __init__(self, spoilt):
        super().__init__()
        self.spoilt, self.without = spoilt, "rzz"

    def answer(self, method, parts, *rest):
        code, reply = super().answer(method, parts, *rest)
        reply = copy.deepcopy(reply)
        if parts[-1] == "configuration":
            [cz] = (gate for gate in reply["gates"] if gate["name"] == "cz")
            others = [gate for gate in reply["gates"] if gate["name"] != "rzz"]
            reply["gates"] = [*others, cz | {"name": "rzz", "parameters": ["theta"]}]
            reply["basis_gates"] = sorted({*reply["basis_gates"], "rzz"})
        elif parts[-1] == "properties":
            self.spoil(reply)
        return code, reply

    def spoil(self, properties):
        def value(name, number):
            return {"date": properties["last_update_date"], "name": name, "unit": "", "value": number}

        faulty, uncalibrated, without_sx, cut_off = self.spoilt
        properties["qubits"][faulty].append(value("operational", 0))
        gates = []
        for gate in properties["gates"]:
            name, qubits = gate["gate"], gate["qubits"]
            if name == "cz":
                gates.append(gate | {"gate": "rzz", "parameters": [value("gate_error", 1e-5)]})
            if (name == "sx" and without_sx in qubits) or (name == "cz" and cut_off in qubits):
                gate["parameters"].append(value("operational", 0))
            if name not in ("rzz", self.without) and not (name == "cz" and uncalibrated in qubits):
                gates.append(gate)
        properties["gates"] = gates


@pytest.fixture(autouse=True)
def untidy(monkeypatch):
    """The fixture `ibm` then starts this stand-in, whose faults lie on the qubits that would be chosen."""
    best = qubits_in_use(place(choi_of([PAIR], 1), fake_device("fake_berlin").target))
    monkeypatch.setattr(stand_in, "StandIn", lambda: Untidy(best))


@pytest.mark.filterwarnings("ignore:.*from continuous time")
def test_a_run_with_fractional_gates_and_faults_is_sent_in_cz_on_sound_qubits(ibm, tmp_path, no_shots_file):
    device = QiskitRuntimeService().backend("ibm_berlin", use_fractional_gates=True)
    assert device.target.gate_has_angle_bounds("rzz")
    assert None in device.target["cz"].values()
    options = {"dt": 1, "shots": 400, "layers": 2, "seed": 1, "mitigate": "extrapolate"}
    result = run(PAIR, [1], backend=device, out=tmp_path / "run", yes=True, **options)
    assert result.agrees
    assert_near_dense(result, [PAIR], dt=1, largest_bar=0.15)
    sent = {
        each for job in ibm.jobs.values() for item in stand_in.decode(job).items for each in instructions(item.circuit)
    }
    assert {name for name, qubits in sent if len(qubits) == 2} - {"barrier"} == {"cz"}
    assert {qubit for name, qubits in sent if name in ("cz", "sx") for qubit in qubits}.isdisjoint(ibm.spoilt)


def test_a_device_that_the_client_cannot_decouple_is_refused_before_anything_is_opened(ibm, tmp_path):
    ibm.without = "x"
    with pytest.raises(InputError, match="no duration for x"):
        submit(PAIR, [1], backend="ibm_berlin", out=tmp_path / "run", yes=True)
    assert not ibm.sessions
    assert not (tmp_path / "run").exists()
