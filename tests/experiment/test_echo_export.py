"""An echo from `export`, through Aer, and back by `analyze` in every form that its counts can have."""

import json
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from opspread import XXZ, AccuracyWarning, InputError, analyze, echo_circuit, export

from helpers import dense
from helpers.circuits import assert_near_dense, stepped, through_openqasm_2

CHAIN = XXZ([0.7, -1.1, 0.2], transverse=0.6)
SHOTS = 120


def noise():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.006, 2), "cx")
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.02, 0.98]]))
    return model


def measure(files, noise_model=None, shots=SHOTS, prepare=through_openqasm_2):
    backend = AerSimulator(method="density_matrix", noise_model=noise_model)
    result = backend.run([prepare(file.read_text()) for file in files], shots=shots, seed_simulator=1).result()
    return {file.stem: dict(counts) for file, counts in zip(files, result.get_counts(), strict=True)}


def exported(folder, model=CHAIN, times=(1,), operator=None, **options):
    return export(model, times, operator, out=folder, protocol="echo", **{"dt": 0.5, "layers": 36, "seed": 1} | options)


def reversed_keys(counts):
    return {name: {key[::-1]: n for key, n in each.items()} for name, each in counts.items()}


def signals(counts):
    return {name: each for name, each in counts.items() if name.startswith("signal")}


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    """The folder of an export on three sites, and the counts of a noisy device."""
    folder = tmp_path_factory.mktemp("echo")
    return folder, measure(exported(folder, layers=72), noise())


@pytest.fixture(scope="module", params=[2, 3, 4])
def short(request, tmp_path_factory):
    """The folder, the counts and the result of a chain whose few bits look most like those of other layouts."""
    folder = tmp_path_factory.mktemp("short")
    chain = XXZ([0.7, -1.1, 0.2, 1.5][: request.param], transverse=0.6)
    counts = measure(exported(folder, chain, operator="Y2", mitigate=False), shots=37)
    result = analyze(counts, manifest=folder)
    expected = dense.otoc(stepped(chain, 1, dense.pauli_sum(chain.sites, (1, "Y", 2)), dt=0.5, order=2))
    assert (np.abs(result.otoc.values[0] - expected) < 4 * result.otoc_error.values[0]).all()
    return folder, counts, result


def shots_of(counts):
    return list(Counter(counts).elements())


def rows_of(counts):
    """(shot, site) bits, from site 1 on."""
    return np.array([list(key[::-1]) for key in shots_of(counts)], np.uint8)


def lines(rows, mark=","):
    return "\n".join(mark.join(map(str, row)) for row in rows)


def by_name(counts):
    return {f"flipped_{site}": column for site, column in reversed(list(enumerate(rows_of(counts).T)))}


def with_another_register(counts):
    flipped = BitArray.from_counts(counts, num_bits=len(next(iter(counts))))
    return SamplerPubResult(DataBin(other=BitArray(np.zeros_like(flipped.array), flipped.num_bits), flipped=flipped))


VALUES = {
    "hexadecimal": (lambda counts: {hex(int(key, 2)): n for key, n in counts.items()}, None),
    "integers": (lambda counts: {int(key, 2): n for key, n in counts.items()}, None),
    "lost zeros": (lambda counts: {str(int(key)): n for key, n in counts.items()}, None),
    "shots": (shots_of, None),
    "pairs": (lambda counts: list(counts.items()), None),
    "tuples": (lambda counts: Counter(map(tuple, rows_of(counts).tolist())), "pytket"),
    "matrix": (rows_of, "system_first"),
    "rows as tuples": (lambda counts: list(map(tuple, rows_of(counts)[:, ::-1].tolist())), "ancilla_last"),
    "named bits": (by_name, None),
    "registers": (with_another_register, None),
}
TEXTS = {
    "json": (json.dumps, None),
    "headed": (lambda counts: "bitstring,count\n" + lines(counts.items()), None),
    "headed by the register": (
        lambda counts: "count;flipped\n" + lines([each[::-1] for each in counts.items()], ";"),
        None,
    ),
    "spaced": (lambda counts: lines([*counts.items(), ("0" * len(next(iter(counts))), 0)], " "), None),
    "shots": (lambda counts: "\n".join(shots_of(counts)), None),
    "numbered shots": (lambda counts: "shot,bits\n" + lines(enumerate(shots_of(counts), 1)), None),
    "matrix": (lambda counts: lines(rows_of(counts), " "), "system_first"),
    "matrix of floats": (lambda counts: lines(np.strings.mod("%.18e", rows_of(counts)), " "), "system_first"),
    "named bits": (lambda counts: lines([by_name(counts), *rows_of(counts)[:, ::-1]]), None),
}


@pytest.mark.parametrize("form", VALUES)
def test_every_form_of_a_value_gives_the_same_result(short, form):
    folder, counts, result = short
    written, order = VALUES[form]
    again = analyze([written(each) for each in counts.values()], manifest=folder, bit_order=order, reference=False)
    np.testing.assert_allclose(again.otoc, result.otoc, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*which is read as data")
@pytest.mark.parametrize("form", TEXTS)
def test_every_form_of_a_file_gives_the_same_result(short, form, tmp_path):
    folder, counts, result = short
    written, order = TEXTS[form]
    for name, each in counts.items():
        (tmp_path / f"{name}.txt").write_text(written(each))
    again = analyze(tmp_path, manifest=folder, bit_order=order, reference=False)
    np.testing.assert_allclose(again.otoc, result.otoc, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("101,100", "could be bitstrings followed by counts, or counts followed by bitstrings"),
        ('{"010 010": 5}', "has two registers, and an echo has one"),
        ('{"010010": 5}', "more than the 3 bits of 3 sites"),
        ("system,ancilla,count\n010,010,5", "the manifest is of an echo"),
        ("0,1,1\n1,0,0\n1,1,0", "system_last if the bits end with site 1.*start with site 1, as in pytket, [^;]*$"),
    ],
)
def test_counts_that_are_ambiguous_or_of_the_bell_protocol_are_refused(noisy, text, message, tmp_path):
    (tmp_path / "signal_t001_layer001.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        analyze(tmp_path, manifest=noisy[0])


def test_keys_of_the_measured_qubits_alone_are_not_taken_to_have_lost_zeros(tmp_path):
    """A calibration has one key, which need not start with a zero."""
    period = QuantumCircuit(5).compose(dense.brickwork(3, seed=5), [1, 2, 3])
    counts = measure(exported(tmp_path, period, operator="Y3"))
    narrow = {name: {key[1:4]: n for key, n in each.items()} for name, each in counts.items()}
    result = analyze(narrow, manifest=tmp_path)
    assert (result.agrees, result.mitigation) == (True, "none")
    np.testing.assert_array_equal(result.otoc, analyze(counts, manifest=tmp_path).otoc)


def test_noisy_counts_are_mitigated_and_stored(noisy, tmp_path, no_figure):
    folder, counts = noisy
    result = analyze(counts, manifest=folder, out=tmp_path)
    assert (result.agrees, result.mitigation, result.protocol) == (True, "divide", "echo")
    assert_near_dense(result, [CHAIN], dt=0.5, largest_bar=0.15)
    np.testing.assert_allclose(analyze(tmp_path).length_error, result.length_error)


@pytest.mark.filterwarnings("ignore:Only")
@pytest.mark.parametrize("part", [dict, signals])
def test_a_wrong_bit_order_is_refused_without_a_reference(noisy, part):
    folder, counts = noisy
    with pytest.raises(InputError, match=r'only in another bit order.*bit_order="system_first"'):
        analyze(reversed_keys(part(counts)), manifest=folder, reference=False)
    with pytest.raises(InputError, match='bit_order="system_last"'):
        analyze(part(counts), manifest=folder, reference=False, bit_order="pytket")


def swapped(counts, first, second):
    return counts | {first: counts[second], second: counts[first]}


MIX_UPS = {
    "alphabetical": lambda counts: [counts[name] for name in sorted(counts)],
    "shifted by a layer": lambda counts: [*counts.values()][2:] + [*counts.values()][:2],
    "signals for calibrations": lambda counts: [
        counts[name] for name in np.reshape(list(counts), (-1, 2))[:, ::-1].flat
    ],
    "calibrations twice": lambda counts: [counts[name.replace("signal", "calibration")] for name in counts],
    "two calibrations": lambda counts: swapped(counts, "calibration_t001_layer001", "calibration_t001_layer010"),
    "signals alone": lambda counts: dict(zip(signals(counts), reversed(signals(counts).values()), strict=True)),
}


@pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning")
@pytest.mark.filterwarnings("ignore:Only")
@pytest.mark.parametrize("mix_up", MIX_UPS)
def test_counts_out_of_order_are_caught_without_a_reference(noisy, mix_up):
    folder, counts = noisy
    with pytest.warns(AccuracyWarning, match="manifest's order"):
        result = analyze(MIX_UPS[mix_up](counts), manifest=folder, reference=False)
    assert "manifest's order" in result.verdict


def test_a_state_that_the_operator_leaves_alone_is_no_mix_up(tmp_path):
    counts = measure(exported(tmp_path, times=[0, 0.1]))
    unflipped = [name for name in signals(counts) if counts[name] == counts[name.replace("signal", "calibration")]]
    assert len(unflipped) >= 12
    result = analyze(counts, manifest=tmp_path)  # Any warning would be an error.
    assert result.agrees
    assert result.length.values[0] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:Only")
def test_too_few_files_are_refused_and_half_of_them_give_wider_bars(noisy):
    folder, counts = noisy
    names = list(counts)
    few_calibrations = [*signals(counts), names[1], names[3]]
    for kept in (names[:1], names[:8], few_calibrations):
        with pytest.raises(InputError, match="too few for an estimate"):
            analyze({name: counts[name] for name in kept}, manifest=folder)
    with pytest.warns(UserWarning, match="Only 70 of the manifest's 144"):
        half = analyze({name: counts[name] for name in names[:70]}, manifest=folder)
    assert_near_dense(half, [CHAIN], dt=0.5, largest_bar=0.25)
    assert half.mass_error > analyze(counts, manifest=folder).mass_error


def test_bare_counts_are_refused_wherever_they_show_that_they_are_of_an_echo(noisy, tmp_path):
    circuit = echo_circuit(XXZ([0.9, -0.4]), time=1.0, seed=1)
    result = AerSimulator().run(circuit, shots=20, seed_simulator=1).result()
    counts = result.get_counts()
    [file, *_] = exported(tmp_path, XXZ([0.9, -0.4]))
    file.with_suffix(".json").write_text(json.dumps(counts))
    (tmp_path / "headed.csv").write_text("flipped,count\n" + lines(counts.items()))
    for source in (result, by_name(counts), file.with_suffix(".json"), tmp_path / "headed.csv"):
        with pytest.raises(InputError, match=r"bits of an echo.*--manifest"):
            analyze(source)
    with pytest.raises(InputError, match="counts of an echo need its --manifest"):
        analyze({"010": 3, "110": 5})


def optimised(circuit):
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=2, seed_transpiler=1)


def test_barriers_keep_a_calibration_from_cancelling(tmp_path):
    signal, calibration, *_ = exported(tmp_path)
    pairs = [optimised(qasm3.load(file)).count_ops()["cx"] for file in (signal, calibration)]
    assert pairs[0] == pairs[1] > 10


@pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning")
def test_a_calibration_that_a_compiler_has_cancelled_is_noticed(tmp_path):
    """At this level, Qiskit leaves up to 6 of its 30 two-qubit gates."""
    with pytest.warns(UserWarning, match="will cancel the whole of each calibration"):
        files = exported(tmp_path, dialect="qasm2")
    counts = measure(files, noise(), shots=2000, prepare=lambda text: optimised(qasm2.loads(text)))
    with pytest.warns(AccuracyWarning, match="At t = 1, the calibration shows hardly any errors"):
        result = analyze(counts, manifest=tmp_path, reference=False)
    assert "compiler has cancelled" in result.verdict
    few_shots = {name: {key: n // 100 for key, n in each.items()} for name, each in counts.items()}
    assert "a compiler may have cancelled" in analyze(few_shots, manifest=tmp_path, reference=XXZ([0, 3, 0])).verdict
    assert (
        "compiler" not in analyze(measure(files, noise(), shots=2000, prepare=qasm2.loads), manifest=tmp_path).verdict
    )


def test_folded_echoes_of_two_chains_are_extrapolated(tmp_path):
    chains = [XXZ([0.9, -0.4], transverse=0.5), XXZ([-1.3, 0.2], transverse=0.5)]
    result = analyze(
        measure(exported(tmp_path, chains, layers=48, mitigate="extrapolate"), noise(), 400), manifest=tmp_path
    )
    assert (result.agrees, result.mitigation) == (True, "extrapolate")
    assert_near_dense(result, chains, dt=0.5, largest_bar=0.15)
