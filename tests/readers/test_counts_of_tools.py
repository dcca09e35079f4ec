"""The results of Qiskit, IBM and Braket, alone and with a manifest. Qiskit and IBM's client write their own."""

import base64
import json
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder

from opspread import XXZ, AccuracyWarning, InputError, analyze, choi_circuit, export
from opspread.readers.counts.sources import read_counts

from helpers import dense
from helpers.circuits import through_openqasm_2

CHAIN = XXZ([0.9, -0.4, 0.2])
IBM_JOB = Path(__file__).parent / "cases" / "ibm_job.json"


def measured(folder, *arguments, **options):
    files = export(*arguments, out=folder, seed=1, **options)
    circuits = [through_openqasm_2(path.read_text()) for path in files]
    result = AerSimulator().run(circuits, shots=300, seed_simulator=1, memory=True).result()
    return result, {path.stem: result.get_counts(k) for k, path in enumerate(files)}


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    return folder, *measured(folder, CHAIN, [1.0], "X1 Z2", dt=0.5, layers=2)


def pub(**registers):
    return SamplerPubResult(
        DataBin(**{name: BitArray.from_samples(bits, len(bits[0])) for name, bits in registers.items()})
    )


def test_every_tool_gives_the_result_of_the_plain_counts(experiment, tmp_path):
    folder, result, counts = experiment
    shots = [[shot.split() for shot in result.get_memory(k)] for k in range(len(counts))]
    registers = [{"ancilla": [a for a, _ in each], "system": [s for _, s in each]} for each in shots]
    hexes = [
        {name: {"samples": [hex(int(b, 2)) for b in bits], "num_bits": 3} for name, bits in r.items()}
        for r in registers
    ]
    shuffled = result.to_dict()
    shuffled["results"] = [
        each | {"header": each["header"] | {"name": name}}
        for name, each in zip(counts, shuffled["results"], strict=True)
    ][::-1]
    expected = analyze(counts, manifest=folder, reference=False)
    for text in (
        json.dumps(PrimitiveResult([pub(**each) for each in registers]), cls=RuntimeEncoder),
        json.dumps({"results": [{"data": each} for each in hexes]}),
        json.dumps(result.to_dict()),
        json.dumps(shuffled),
        str(result.to_dict()),
    ):
        (path := tmp_path / "job.json").write_text(text)
        xr.testing.assert_allclose(analyze(path, manifest=folder, reference=False), expected)
        with pytest.raises(InputError, match="4 circuits"):
            analyze(path)
    for value in (result, result.to_dict()):
        xr.testing.assert_allclose(analyze(value, manifest=folder, reference=False), expected)


def test_a_third_register_is_not_taken_for_more_sites():
    circuit = choi_circuit(CHAIN, 0, "X1 Z2")
    circuit.measure_all()
    for result in (
        StatevectorSampler().run([circuit], shots=4).result(),
        AerSimulator().run(circuit, shots=4).result(),
    ):
        reading = read_counts(result, None, None)
        assert (reading.value.by_key, reading.skipped) == ({"001010": 4}, ("the register 'meas'",))
    for registers, message in (
        ({"a": ["01"], "b": ["01"], "c": ["0101"]}, "Name the two"),
        ({"system": ["01"]}, "Name the two"),
        ({"a": ["001"], "b": ["1"]}, "equally long"),
        ({"system": ["00"], "ancilla": ["00"], "meas": ["0101"]}, "only the others hold ones"),
    ):
        with pytest.raises(InputError, match=message):
            analyze(pub(**registers))


def test_pooling_parameter_values_is_warned_of():
    with pytest.warns(AccuracyWarning, match="2 sets of parameter values"):
        assert analyze(BitArray.from_counts([{"01": 2}, {"10": 2}], 2)).shots == 4


def test_an_ibm_file_imports_nothing_and_cannot_unpack_without_bound(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    job = json.loads(IBM_JOB.read_text())
    job["__value__"]["metadata"] = {"__type__": "settings", "__module__": "this", "__class__": "s", "__value__": {}}
    assert read_counts(saved(json.dumps(job)), None, None).value.by_key == {"0001": 6, "0110": 3, "1100": 1}
    assert "this" not in sys.modules
    fields = job["__value__"]["pub_results"][0]["__value__"]["data"]["__value__"]["fields"]
    fields["system"]["__value__"]["array"]["__value__"] = base64.b64encode(
        zlib.compress(bytes(2**25 + 999), 1)
    ).decode()
    with pytest.raises(InputError, match="unpacks to over"):
        analyze(saved(json.dumps(job)))


def test_braket_columns_follow_the_qubits():
    shuffled = {"measuredQubits": [2, 0, 3, 1], "measurements": [[0, 1, 0, 0], [1, 0, 0, 1]]}
    shares = {"measuredQubits": [0, 1, 2, 3], "measurementProbabilities": {"1000": 0.5, "0110": 0.5}}
    for result in (shuffled, shares | {"taskMetadata": {"shots": 2}}):
        assert read_counts(result, None, None).value.by_key == {"0001": 1, "0110": 1}
    with pytest.raises(InputError, match="--bit-order"):
        analyze(shuffled | {"measuredQubits": [12, 10, 13, 11]})
    with pytest.raises(InputError, match="qubits for 2 sites, and not 5"):
        analyze(shuffled, sites=5)


def test_braket_has_no_bits_for_the_sites_that_a_circuit_leaves_out(tmp_path):
    _, counts = measured(tmp_path, CHAIN, [0], "X2 Z3", layers=1, mitigate=False)
    [(name, keys)] = counts.items()
    rows = [[int(bit) for register in key[::-1].split() for bit in register[1:]] for key in keys]
    result = analyze({name: {"measuredQubits": [0, 1, 2, 3], "measurements": rows}}, manifest=tmp_path)
    assert result.top_strings[0, 0] == "X2 Z3"
    with pytest.raises(InputError, match=r"never measures.* --bit-order system_last"):
        analyze(counts, manifest=tmp_path, reverse_bits=True)


def test_counts_that_agree_only_when_reversed_say_so(experiment):
    folder, _, counts = experiment
    backwards = {name: {key[::-1]: n for key, n in each.items()} for name, each in counts.items()}
    with pytest.warns(AccuracyWarning, match="Give --bit-order system_first"):
        assert "--bit-order" in analyze(backwards, manifest=folder).verdict
    result = analyze(backwards, manifest=folder, bit_order="system_first")
    assert result.agrees
    exact = dense.observables(dense.amplitudes(CHAIN, 1.0, dense.pauli_sum(3, (1, "XZ", 1, 2))))
    assert abs(result.length.item() - exact["length"]) < 4 * result.length_error.item() < 0.2
    wrong = {name: {"000 001": 300} if "signal" in name else each for name, each in counts.items()}
    verdict = analyze(wrong, manifest=folder).verdict
    assert "disagree" in verdict
    assert "bit order" not in verdict


def test_a_folder_is_described_in_one_line(experiment, cli):
    folder, result, counts = experiment
    for k, name in enumerate(counts):
        np.save(f"{name}.npy", [[int(bit) for bit in shot.replace(" ", "")] for shot in result.get_memory(k)])
    Path("signal_t001_layer01.json").write_text("{}")
    code, _, said = cli(f"analyze . --manifest {folder} --bit-order system_last --no-reference")
    assert (code, said.split(". Skipped ")) == (
        0,
        [
            "Read . as a folder of files, each a matrix of bits: 1,200 shots of 4 circuits",
            "the file signal_t001_layer01.json.\n",
        ],
    )
