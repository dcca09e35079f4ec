"""Layout and mitigation: python benchmarks/devices.py [layout | rehearsal | wide | limits]"""

from common import main, say, timed  # isort: skip
from functools import partial

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import random_clifford
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, coherent_unitary_error, depolarizing_error

from opspread import XXZ, PauliNoise, run
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.choi import Choi
from opspread.circuits.layout.placement import error_free_share, place, two_qubit_gates
from opspread.model.problem import pose

quietly = partial(run, progress=False, seed=1)


def random_period(sites: int, seed: int) -> QuantumCircuit:
    circuit = QuantumCircuit(sites)
    for left in [*range(0, sites - 1, 2), *range(1, sites - 1, 2)]:
        circuit.unitary(random_clifford(2, seed=1000 * seed + left).to_matrix(), [left, left + 1])
    return circuit


def layout() -> None:
    """Two-qubit gates, with the operator in the middle and enough steps to reach both ends, then four times as many."""
    for name in ("fake_berlin", "fake_boston"):
        target = fake_device(name).target
        for sites, steps in ((6, 2), (6, 8), (12, 3), (12, 12), (20, 5), (20, 20)):
            chain = XXZ.random(sites, 2, seed=1)
            [choi] = Choi.for_times([pose(chain, [steps / 2], f"Z{sites // 2}")], 0.5, 2)
            plain = choi.circuit(layered=True)
            ours, stock = (
                place(choi, target),
                transpile(plain, target=target, optimization_level=3, seed_transpiler=1),
            )
            counts = [two_qubit_gates(circuit) for circuit in (plain, ours, stock)]
            shares = f"error-free {error_free_share(ours, target):.2g} against {error_free_share(stock, target):.2g}"
            say(name, f"L {choi.size}", f"steps {steps}", "unrouted {}  opspread {}  stock {}".format(*counts), shares)


def rehearsal() -> None:
    """FakeBerlin, W = 2, dt = 0.5, 20,000 shots: total variation of P(l) and P(m), over three chains."""
    seconds, _ = timed(partial(quietly, XXZ.random(4, 2, seed=1), [4], backend="fake_berlin", dt=0.5))
    say(f"L 4, 8 steps: {seconds:.0f} s")
    for sites in (4, 5):
        results = [
            quietly(XXZ.random(sites, 2, seed=k), [2, 4], backend="fake_berlin", dt=0.5, seed=k) for k in (1, 2, 3)
        ]
        for index, time in enumerate((2, 4)):
            raw, left = (
                np.array([[r[f"{p}tv_{n}"][index] for n in ("length", "mass")] for r in results]) for p in ("raw_", "")
            )
            say(
                f"L {sites}",
                f"t {time}",
                f"raw {raw.mean():.2f}",
                f"mitigated mean {left.mean():.3f}",
                f"worst {left.max():.3f}",
            )
        say("  verdicts", [r.attrs["verdict"] for r in results])


def wide() -> None:
    """stim, L = 30, eight random Clifford brickworks, noise (2e-4, 2e-3, 0.015), 100,000 shots: rms errors."""
    noise = PauliNoise(one_qubit=2e-4, two_qubit=2e-3, readout=0.015)
    times = [8, 16, 30]
    results = [quietly(random_period(30, k), times, "Z3", backend="stim", noise=noise, shots=100_000) for k in range(8)]
    for index, time in enumerate(times):
        for name in ("length", "mass"):
            errors = np.array(
                [[r[n][index] - r[f"reference_{name}"][index] for n in (f"raw_{name}", name)] for r in results]
            )
            raw, left = np.sqrt((errors**2).mean(axis=0))
            bar = np.mean([r[f"{name}_error"][index] for r in results])
            say(
                f"periods {time}",
                name,
                f"raw {raw:.2f}",
                f"mitigated {left:.3f}",
                f"{raw / left:.0f}x",
                f"error bar {bar:.3f}",
            )
        tv = [
            np.mean([r[name][index] for r in results])
            for name in ("raw_tv_length", "tv_length", "raw_tv_mass", "tv_mass")
        ]
        say(
            "  TV of P(l) {:.2f} to {:.2f}, of P(m) {:.2f} to {:.2f}".format(*tv),
            f"too noisy {sum(r.too_noisy[index].item() for r in results)}",
            f"rejected {sum(r.p_value[index].item() < 0.01 for r in results)}",
        )


def limits() -> None:
    """Where mitigation breaks: L = 3, W = 2, dt = 0.5, 32,000 shots, one kind of error on every CX, no twirling."""
    damping = amplitude_damping_error
    errors = [(f"depolarising 0.005, t {time}", depolarizing_error(0.005, 2), time) for time in (4, 12, 24, 48)]
    errors += [
        (f"ZZ by {angle} rad, t 4", coherent_unitary_error(RZZGate(angle).to_matrix()), 4)
        for angle in (0.01, 0.03, 0.1)
    ]
    errors += [(f"damping {rate}, t 4", damping(rate).tensor(damping(rate)), 4) for rate in (0.002, 0.01, 0.03)]
    for label, error, time in errors:
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(error, "cx")
        backend = AerSimulator(method="density_matrix", noise_model=noise)
        result = quietly(XXZ.random(3, 2, seed=1), [time], backend=backend, dt=0.5, shots=32_000, layers=16).isel(
            time=0
        )
        say(
            label,
            f"raw {result.raw_tv_length:.3f}",
            f"mitigated {result.tv_length:.3f}",
            f"p {result.p_value:.2g}",
            f"warned {result.too_noisy.item()}",
        )


if __name__ == "__main__":
    main(layout, rehearsal, wide, limits)
