"""Whether mitigated error bars are true: python benchmarks/mitigation.py [narrow | wide | otoc | limits]

The analysis is never told of the noise. The constants in shadows/noise/bias.py were fitted on other seeds than these.
"""

from common import main, say  # isort: skip
import itertools
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from devices import quietly, random_period
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import noise
from scipy.linalg import expm

from opspread import MPS, XXZ, PauliNoise, analyze, solve
from opspread.circuits.backends.noisy import NoisySimulator
from opspread.circuits.backends.stim import Stim
from opspread.circuits.bell.template import BellTemplate
from opspread.circuits.template import Template
from opspread.experiment.sampling import Sampling
from opspread.experiment.simulation import Simulation
from opspread.model.ensemble import pose_all
from opspread.model.results import Observables
from opspread.shadows.comparison import SIGNIFICANCE, total_variation
from opspread.shadows.noise.mitigation import Mitigated, mitigate
from opspread.shadows.snapshots import Shots

SEED = 2026
REPEATS, SHOTS = 4, 40_000
PAULIS = ["".join(pair) for pair in itertools.product("IXYZ", repeat=2)]
FAMILIES = ("lopsided Pauli", "damping", "twirled coherent")


class Case(NamedTuple):
    label: tuple[int, str, float]  # its number, its family of noise, and the errors in a shot
    shots: Shots
    truth: Observables
    wrong: Observables


class Trial(NamedTuple):
    """One analysis of one case. The pairs are for the mean length and the mean mass."""

    case: int
    family: str
    errors_a_shot: float
    method: str
    shots: int
    error: np.ndarray
    bar: np.ndarray
    bins_covered: list[np.ndarray]  # of P(l) and of P(m): whether each bin above 0.01 is within two bars
    distance: float
    too_noisy: bool
    rejected: bool
    wrong_delta_shift: float
    wrong_delta_caught: bool


def _gate_error(family: str, rate: float, rng: np.random.Generator) -> noise.QuantumError:
    if family == "damping":
        first, second = (noise.amplitude_damping_error(share * 2 * rate) for share in rng.dirichlet([3, 3]))
        return first.tensor(second)
    if family == "lopsided Pauli":
        weights = rng.dirichlet([3 if set(label) <= {"I", "Z"} else 0.5 for label in PAULIS[1:]])
        return noise.pauli_error(list(zip(PAULIS, np.r_[1 - rate, rate * weights], strict=True)))
    angles = rng.normal(size=4)
    generator = SparsePauliOp(["ZZ", "IZ", "ZI", "XZ"], angles * np.sqrt(rate) / np.linalg.norm(angles))
    unitary = expm(1j * generator.to_matrix())
    chances = [abs(np.trace(SparsePauliOp(label).to_matrix() @ unitary) / 4) ** 2 for label in PAULIS]
    return noise.pauli_error([each for each in zip(PAULIS, chances, strict=True) if each[1] > 1e-14])


def noise_model(template: Template, family: str, errors: float, rng: np.random.Generator) -> noise.NoiseModel:
    """So many errors a shot: on each coupler its own channel, up to a fifth on the U gates, and the readout's."""
    circuit, model = template.circuit(), noise.NoiseModel()
    pairs = [tuple(circuit.find_bit(q).index for q in item.qubits) for item in circuit.data if item.name == "cx"]
    weights = {pair: rng.lognormal(0, 0.5) for pair in sorted({tuple(sorted(pair)) for pair in pairs})}
    misread = rng.uniform(0.5, 1.5, (template.qubits, 2)) * [1, 2]
    misread *= min(rng.uniform(0.002, 0.012), errors / 4.5 / template.qubits)
    in_gates, on_one_qubit = errors - misread.mean(axis=1).sum(), rng.uniform(0, 0.2)
    unit = in_gates * (1 - on_one_qubit) / sum(weights[tuple(sorted(pair))] for pair in pairs)
    for pair, weight in weights.items():
        error = _gate_error(family, unit * weight, rng)
        for direction in {pair, pair[::-1]}.intersection(pairs):
            model.add_quantum_error(error, "cx", direction)
    rate = in_gates * on_one_qubit / circuit.count_ops()["u"]
    model.add_all_qubit_quantum_error(noise.depolarizing_error(4 / 3 * rate, 1), "u")
    for qubit, (up, down) in enumerate(misread):
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    return model


def _truth(model: object, time: float, operator: str) -> Observables:
    method = MPS(dt=0.5, order=2, cutoff=1e-13) if isinstance(model, XXZ) else None
    exact = solve(model, [time], operator, method=method, observables=["p_left", "otoc"], progress=False).isel(time=0)
    return Observables(**{name: exact[name].values for name in ("p_length", "p_mass", "p_left", "otoc")})


def _analyses(shots: Shots) -> Iterator[tuple[str, Mitigated]]:
    """Both methods on independent parts of the shots, and on all of them if there are a million."""
    total = len(shots.signal)
    parts = [slice(start, None, total // SHOTS) for start in range(REPEATS)] + [slice(None)] * (total == 10**6)
    for part, (method, kinds) in itertools.product(parts, (("divide", 2), ("extrapolate", 4))):
        used = Shots(*(replace(each, paulis=each.paulis[part], layers=each.layers[part]) for each in shots[:kinds]))
        yield method, mitigate(used)


def _trials(case: tuple[int, str, float], shots: Shots, truth: Observables, wrong: Observables) -> Iterator[Trial]:
    for method, found in _analyses(shots):
        value, bar = found.estimates.value, found.estimates.error
        distance = max(total_variation(getattr(value, n), getattr(truth, n)) for n in ("p_length", "p_mass"))
        rejected, caught = (not found.too_noisy and found.p_value(each) < SIGNIFICANCE for each in (truth, wrong))
        errors, bars = (
            np.array([value.length - truth.length, value.mass - truth.mass]),
            np.array([bar.length, bar.mass]),
        )
        bins = [[getattr(each, name) for each in (value, truth, bar)] for name in ("p_length", "p_mass")]
        covered = [(abs(seen - true) <= 2 * bars)[np.maximum(seen, true) > 0.01] for seen, true, bars in bins]
        shift = abs(wrong.length - truth.length) / bar.length
        yield Trial(
            *case, method, found.shots, errors, bars, covered, distance, found.too_noisy, rejected, shift, caught
        )


def narrow_cases(
    seed: int, sizes: list[int], operators: tuple[str, ...] = ("Z1",), most: int = 10**6
) -> Iterator[Case]:
    for case, sites in enumerate(sizes):
        rng = np.random.default_rng([seed, case])
        chain, family = XXZ.random(sites, rng.uniform(0.5, 6.5), seed=seed, realization=case), FAMILIES[case % 3]
        time, errors = rng.choice([2, 4, 8, 16] if sites < 6 else [2, 4, 8]), rng.uniform(0.1, 2)
        ensemble = pose_all(chain, [time], operator := operators[case % len(operators)])
        model = noise_model(BellTemplate.for_times(ensemble.problems, 0.5, 2)[0], family, errors, rng)
        sampling = Sampling(shots=most if errors <= 1 else REPEATS * SHOTS, dt=0.5, seed=case, mitigate="extrapolate")
        [shots] = Simulation(ensemble, sampling, NoisySimulator(model)).measure(progress=False).values()
        answers = (_truth(each, time, operator) for each in (chain, XXZ(chain.fields, delta=0.5)))
        yield Case((case, family, errors), shots, *answers)


def wide_cases(seed: int, count: int) -> Iterator[Case]:
    for case in range(count):
        rng = np.random.default_rng([seed, case])
        sites, errors = int(rng.integers(12, 31)), rng.uniform(0.3, 2)
        period, time, operator = random_period(sites, seed + case), rng.integers(6, 17), f"Z{sites // 2}"
        ensemble = pose_all(period, [time], operator)
        [choi] = BellTemplate.for_times(ensemble.problems, 1, 2)
        readout = min(0.015, errors / 8 / choi.size)
        rate = (errors - 2 * choi.size * readout) / (2 * len(choi.chains[0]) + 2.4 * choi.size)
        simulator = Stim(PauliNoise(one_qubit=rate / 10, two_qubit=rate, readout=readout))
        sampling = Sampling(shots=REPEATS * SHOTS, seed=case, mitigate="extrapolate")
        [shots] = Simulation(ensemble, sampling, simulator).measure(progress=False).values()
        yield Case((case, "depolarising", errors), shots, *[_truth(period, time, operator)] * 2)


def summarise(cases: Iterator[Case]) -> None:
    trials = [trial for case in cases for trial in _trials(*case)]
    for method, shots in sorted({(trial.method, trial.shots) for trial in trials}):
        those = [trial for trial in trials if (trial.method, trial.shots) == (method, shots)]
        error, bar, case, distance, flagged, rejected, shift, caught = (
            np.array([getattr(trial, name) for trial in those])
            for name in ("error", "bar", "case", *Trial._fields[-5:])
        )
        say(f"{method}, {shots:,} shots: {len(set(case))} cases, {len(those)} analyses, {flagged.mean():.1%} too noisy")
        within = abs(error) <= 2 * bar
        say("  within two bars: length {:.1%}, mass {:.1%}".format(*within.mean(axis=0)))
        bins = [np.concatenate([trial.bins_covered[k] for trial in those]).mean() for k in (0, 1)]
        say("  bins within two bars: P(l) {:.1%}, P(m) {:.1%}".format(*bins))
        for family in sorted({trial.family for trial in those}):
            say(f"    {family}: {within[[trial.family == family for trial in those]].mean():.1%}")
        by_case = [bar[case == k].mean(axis=0) / np.sqrt((error[case == k] ** 2).mean(axis=0)) for k in set(case)]
        say("  bar over rms error, median of the cases: length {:.2f}, mass {:.2f}".format(*np.median(by_case, axis=0)))
        overall = np.median(bar, axis=0) / np.sqrt((error**2).mean(axis=0))
        say("  median bar over the rms error of all: length {:.2f}, mass {:.2f}".format(*overall))
        say(
            f"  median bar of the length {np.median(bar[:, 0]):.3f}",
            f"sound device rejected {rejected[~flagged].mean():.1%}",
        )
        if (far := (shift >= 4) & ~flagged).any():
            say(f"  wrong delta caught in {caught[far].sum()} of {far.sum()}")
        say(
            "  total variation, unflagged: median {:.4f}, nine in ten {:.4f}, worst {:.4f}".format(
                *np.percentile(distance[~flagged], [50, 90, 100])
            ),
            f"mean {distance[~flagged].mean():.4f}",
        )


def narrow() -> None:
    """L = 3 to 6, W = 0.5 to 6.5, t = 2 to 16, dt = 0.5, 0.1 to 2 errors a shot. A million shots up to one error."""
    summarise(narrow_cases(SEED, [3] * 63 + [4] * 72 + [5] * 57 + [6] * 18))


def wide() -> None:
    """stim, random Clifford brickworks on 12 to 30 sites, 6 to 16 periods, 0.3 to 2 errors a shot."""
    summarise(wide_cases(SEED, 24))


def otoc() -> None:
    """The bars of the OTOC and of p_left, in cases drawn as for `narrow`, with five operators, and as for `wide`."""
    operators = ("Z1", "Z3", "X2", "Z2", "0.7 Z2 + 0.5 X2 X3 + 0.4 I")
    for label, cases in (
        ("narrow", narrow_cases(SEED, [3, 4] * 10, operators, REPEATS * SHOTS)),
        ("wide", wide_cases(SEED, 3)),
    ):
        pulls = defaultdict(list)
        for case in cases:
            for (method, found), name in itertools.product(_analyses(case.shots), ("otoc", "p_left")):
                seen, true, bar = (
                    getattr(each, name) for each in (found.estimates.value, case.truth, found.estimates.error)
                )
                counted = (bar > 0 if name == "otoc" else np.maximum(seen, true) > 0.01) & (not found.too_noisy)
                pulls[name, method, found.shots] += list((seen - true)[counted] / bar[counted])
        for key, each in sorted(pulls.items()):
            within, size = np.mean(np.abs(each) <= 2), np.sqrt(np.mean(np.square(each)))
            say(label, *key, f"{len(each)} values", f"within two bars {within:.1%}", f"rms error in bars {size:.2f}")


def limits() -> None:
    """Where mitigation breaks: L = 3, W = 2, dt = 0.5, 32,000 shots, one kind of error on every CX, no twirling."""
    damping = noise.amplitude_damping_error
    errors = [("depolarising 0.005", noise.depolarizing_error(0.005, 2), time) for time in (4, 12, 24, 48)]
    errors += [(f"ZZ by {angle}", noise.coherent_unitary_error(RZZGate(angle).to_matrix()), 4) for angle in (0.03, 0.1)]
    errors += [(f"damping {rate}", damping(rate).tensor(damping(rate)), 4) for rate in (0.002, 0.01, 0.03)]
    for label, error, time in errors:
        model = noise.NoiseModel()
        model.add_all_qubit_quantum_error(error, "cx")
        with tempfile.TemporaryDirectory() as out:
            quietly(
                XXZ.random(3, 2, seed=1), [time], noise=model, dt=0.5, shots=32_000, mitigate="extrapolate", out=out
            )
            results = [analyze(out, mitigate=method).isel(time=0) for method in (True, "extrapolate")]
        say(label, f"t {time}", f"raw {results[0].raw_tv_length:.3f}")
        for each in results:
            pull = abs(each.length - each.reference_length) / each.length_error
            outcome = "too noisy" if each.too_noisy else "agrees" if each.agrees else "rejected"
            say(f"  {each.attrs['mitigation']} {each.tv_length:.3f}", f"length off by {pull:.1f} bars", outcome)


if __name__ == "__main__":
    main(narrow, wide, otoc, limits)
