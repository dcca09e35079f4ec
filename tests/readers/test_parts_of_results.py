"""Several jobs, one circuit or register out of a result, bits with names, and layouts that are unknown."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from ibm_quantum_schemas.common import CompressedTensorModel, TensorModel
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder

from opspread import XXZ, AccuracyWarning, InputError, analyze, export

from helpers.circuits import through_openqasm_2


def top(counts, **options):
    return analyze(counts, **options).top_strings.values[0, 0]


def pub(**registers):
    return SamplerPubResult(
        DataBin(**{name: BitArray.from_samples([key] * 3, len(key)) for name, key in registers.items()})
    )


def test_the_results_of_several_jobs(tmp_path, cli):
    files = export(XXZ([0.9, -0.4]), [0.5], out="circuits", layers=2, seed=1)
    circuits = [through_openqasm_2(path.read_text()) for path in files]
    jobs = [AerSimulator().run(part, shots=200, seed_simulator=1).result() for part in (circuits[:1], circuits[1:])]
    counts = [jobs[0].get_counts(), *jobs[1].get_counts()]
    options = {"manifest": "circuits", "reference": False}
    expected = analyze(counts, **options)
    for name, job in zip("ab", jobs, strict=True):
        Path(f"{name}.json").write_text(json.dumps(job.to_dict()))
    Path("both.json").write_text(json.dumps([job.to_dict() for job in jobs]))
    for source in (jobs, [job.get_counts() for job in jobs], ["a.json", Path("b.json")], "both.json"):
        xr.testing.assert_allclose(analyze(source, **options), expected)
    assert json.loads(cli("analyze a.json b.json --manifest circuits --json")[1])["agrees"]
    assert analyze([counts, counts], **options).shots == 800  # Each job ran every circuit.
    assert analyze(jobs, circuit="signal_t001_layer002", **options).shots == 200
    assert top(jobs[1].results[1]) == top(jobs, circuit=3) == top(counts[2])
    with pytest.raises(InputError, match="given twice"):
        analyze(["a.json", "a.json"], **options)
    with pytest.raises(InputError, match="lists 4 circuits, and there are 3"):
        analyze(jobs[1:], **options)


def test_one_circuit_or_register(saved, cli):
    result = PrimitiveResult([pub(system="00", ancilla="01"), pub(a="10", b="01", both="1010")])
    path = saved(json.dumps(result, cls=RuntimeEncoder))
    for source in (result, path):
        assert top(source, circuit=1) == "X1"
        assert top(source, circuit=2, register="both") == "Y2"
        assert top(source, circuit=2, register=("b", "a")) == "Z1 X2"
    assert "X1 Z2" in cli(f"analyze {path} --circuit 2 --register a,b --json")[1]
    samples = {"samples": ["0xa"] * 3, "num_bits": 4}
    for part in (result[1].data.both, samples, {"c": samples}, {"data": {"c": samples}}):
        assert top(saved(json.dumps(part, cls=RuntimeEncoder))) == "Y2"
    for options, message in (
        ({}, "--circuit"),
        ({"circuit": 3}, "only 2"),
        ({"circuit": 0}, "circuit must"),
        ({"circuit": "x"}, "0 circuits called 'x'"),
        ({"circuit": 2}, "--register"),
        ({"circuit": 2, "register": "c"}, "none called 'c'"),
        ({"circuit": 2, "register": "a,both"}, "equally long"),
        ({"circuit": 2, "register": "a,a"}, "must name one register"),
    ):
        with pytest.raises(InputError, match=message):
            analyze(result, **options)


@pytest.mark.parametrize(("version", "model"), [("v1.1", TensorModel), ("v2.0", CompressedTensorModel)])
def test_an_executor_result_has_its_twirling_undone(version, model):
    def result(**arrays):
        tensors = {name: model.from_numpy(array).model_dump(mode="json") for name, array in arrays.items()}
        notes = {"post_processor": {"twirling": True}}
        return {"schema_version": version, "data": [{"results": tensors}], "passthrough_data": notes}

    flips = np.random.default_rng(1).random((5, 1, 3)) < 0.5
    system = np.tile([True, False, False], (5, 7, 1))
    ancilla = np.tile([False, False, True], (5, 7, 1))
    twirled = result(ancilla=ancilla, system=system ^ flips, **{"measurement_flips.system": flips})
    found = analyze(twirled)
    assert (found.top_strings[0, 0], found.top_probability[0, 0], found.shots) == ("Z1 X3", 1, 35)
    with pytest.warns(AccuracyWarning, match="7 sets of parameter values"):
        analyze(result(system=system[:, :, None], ancilla=ancilla[:, :, None]))
    with pytest.raises(InputError, match="not measured bits"):
        analyze(result(system_iq=system.astype(complex)))
    twirled["data"][0]["results"]["system"]["shape"] = [5, 70, 3]
    with pytest.raises(InputError, match="damaged"):
        analyze(twirled)


def test_bits_with_names_go_to_their_sites_whatever_their_order(saved):
    bits = {"ancilla_10": 1, "ancilla_2": 0, "system_10": 0, "system_2": 1}
    row = ",".join(map(str, bits.values()))
    of_pytket = {
        "qubits": [],
        "bits": [[name.split("_")[0], [int(name.split("_")[1])]] for name in bits],
        "counts": [{"outcome": {"width": 4, "array": [[0b1001_0000]]}, "count": 3}],
    }
    for source in (
        {name: [[bit]] * 3 for name, bit in bits.items()},
        of_pytket,
        saved(f"{','.join(bits)}\n{row}\n{row}"),
    ):
        assert top(source) == top(source, bit_order="pytket", sites=12) == "Z3 X11"
    assert top({"qubits": 2, "bits": 2, "counts": {"0 1": 3}}) == "Z1"  # not pytket's
    assert top(saved("system_0,ancilla_0\n1,0\n1,0")) == "Z1"
    with pytest.raises(InputError, match="only one of system and ancilla"):
        analyze({"system_0": [1], "ancilla_1": [0]})


@pytest.mark.parametrize(
    "value",
    [
        {"name": "run", "shots": 100},
        {"job": {"id": "a", "state": "done"}, "histogram": {"0001": 5}},
        {"status": "ok", "outcomes": [{"value": "0001", "n": 5}]},
        {"x": [1, 2, 3], "y": [4, 5, 6]},
        {"values": [0.5, 0.25]},
        [{"bitstring": "0001", "count": 5}, {"bitstring": "0110", "count": 3}],
        [0.5, 0.25],
    ],
)
def test_json_of_an_unknown_layout_is_called_that(value, saved):
    with pytest.raises(InputError, match="has an unknown layout: it is a JSON"):
        analyze(saved(json.dumps(value, indent=1)))
