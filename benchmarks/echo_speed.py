"""The echo's simulators: python benchmarks/echo_speed.py [ideal | rehearsed | methods | clifford | mps]"""

from common import main, say, timed  # isort: skip
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from opspread import XXZ, run
from opspread.circuits.backends.rehearsal import DeviceSimulator, fake_device
from opspread.circuits.echo.layers import draw_layers
from opspread.circuits.echo.simulation.kernels.pauli_vectors import PauliVectors
from opspread.circuits.echo.simulation.kernels.state_vectors import StateVectors
from opspread.circuits.echo.simulation.methods import cheaper_method
from opspread.circuits.echo.simulation.program import program_of
from opspread.circuits.echo.template import EchoTemplate
from opspread.circuits.noise.trajectories import trajectory_sampler
from opspread.circuits.template import NoisyBatch, Variant
from opspread.model.problem import pose

SHOTS = 20_000
SEEDS = (11, 12, 13)
DEVICE = "fake_kingston"


def echo_of(sites: int, time: float, dt: float) -> EchoTemplate:
    [echo] = EchoTemplate.for_times([pose(XXZ.random(sites, 4, seed=SEEDS[0]), [time], None)], dt, 2)
    return echo


def timed_run(sites: int, time: float, seed: int, **options: Any) -> tuple[float, Any]:
    options = {"protocol": "echo", "shots": SHOTS, "reference": False, "seed": 1, "progress": False} | options
    return timed(partial(run, XXZ.random(sites, 4, seed=seed), [time], **options))


def report(sites: int, time: float, **options: Any) -> tuple[float, int]:
    """Print the times of whole runs. Returns their median, and the number of states."""
    runs = [timed_run(sites, time, seed, **options) for seed in SEEDS]
    seconds, states = [each for each, _ in runs], runs[0][1].attrs["layers"]
    median = float(np.median(seconds))
    say(f"L {sites}", f"t {time}", f"{states} states", f"median {median:.2f} s", f"worst {max(seconds):.2f} s")
    return median, states


def say_peer(name: str, seconds: float, ours: float) -> None:
    say(f"    {name} {seconds:.1f} s", f"{seconds / ours:.1f} times as long")


def ideal() -> None:
    """Whole runs on "aer" at W = 4 and 20,000 shots. Plain Aer gets whole gates, and is scaled from two states."""
    timed_run(3, 1, 1)  # This loads the kernel.
    for sites, time in ((10, 8), (12, 8), (16, 4)):
        ours, states = report(sites, time)
        echo = echo_of(sites, time, 0.25)
        layers = draw_layers(2, echo.size, np.random.default_rng(1))
        circuits = [echo.for_matrix_product(Variant(0, False, layer=layers.only(layer))) for layer in range(2)]
        result = AerSimulator(method="statevector").run(circuits, shots=SHOTS // states).result()
        say_peer("plain Aer", min(each.time_taken for each in result.results) * states, ours)
        if sites <= 10:
            say_peer("Bell protocol", timed_run(sites, time, SEEDS[0], protocol="bell")[0], ours)


def rehearsed() -> None:
    """Whole mitigated runs at t = 4 and dt = 0.5. Aer gets fused Kraus operators, and is scaled from one state."""
    options = {"backend": DEVICE, "dt": 0.5, "mitigate": True}
    for layers in (36, 2000):  # This loads the device and both kernels.
        timed_run(4, 1, 1, shots=2000, layers=layers, **options)
    for sites in (5, 8, 12):
        ours, _ = report(sites, 4, **options)
        echo, rng = echo_of(sites, 4, 0.5), np.random.default_rng(1)
        simulator = DeviceSimulator(fake_device(DEVICE))
        on_aer = trajectory_sampler(simulator.with_noise(simulator.circuit(echo)), 1)
        values = echo.bindings(draw_layers(2, echo.size, rng), calibration=False)[None, :1]
        one, more = (
            timed(partial(on_aer, NoisyBatch(values, np.zeros(1, int), np.array([shots]), [0]), rng))[0]
            for shots in (1, 101)
        )
        say_peer("Aer's shots alone", 2 * SHOTS * (more - one) / 100, ours)
        if sites == 5:
            say_peer("Bell protocol", timed_run(sites, 4, SEEDS[0], protocol="bell", **options)[0], ours)


def methods() -> None:
    """The time of the chosen kernel over that of the faster one, for 64 states of a rehearsal at t = 4."""
    for sites in (3, 5, 7):
        echo, rng = echo_of(sites, 4, 0.5), np.random.default_rng(1)
        simulator = DeviceSimulator(fake_device(DEVICE))
        program = program_of(simulator.with_noise(simulator.circuit(echo)), len(echo.parameters))
        layers = draw_layers(64, echo.size, rng)
        values = np.array([echo.bindings(layers, calibration=each) for each in (False, True)])
        kernels = {method: method(program) for method in (PauliVectors, StateVectors)}
        ratios = []
        for shots in (1, 4, 16, 64, 256):
            seconds = {
                method: timed(partial(kernel.sample, values, np.full(64, shots), rng), repeats=2)[0]
                for method, kernel in kernels.items()
            }
            ratio = seconds[cheaper_method(program, 64, 64 * shots)] / min(seconds.values())
            ratios.append(f"{shots} shots a state: {ratio:.1f}")
        say(f"L {sites}", *ratios)


def clifford() -> None:
    """A kicked Ising chain of 80 sites at its Clifford point, 40 periods from its middle, without mitigation."""
    period = QuantumCircuit(80)
    period.rx(np.pi / 2, period.qubits)
    for site in [*range(0, 79, 2), *range(1, 79, 2)]:
        period.rzz(np.pi / 2, site, site + 1)
    for backend in ("stim", DEVICE):
        options = {"protocol": "echo", "backend": backend, "mitigate": False, "reference": False, "progress": False}
        seconds, _ = timed(partial(run, period, [40], "Z40", shots=SHOTS, seed=1, **options))
        say(backend, f"{seconds:.1f} s")


def mps() -> None:
    """Whole runs on "aer_mps" with a bond of 16, at dt = 0.5."""
    seconds, result = timed_run(30, 2, SEEDS[0], backend="aer_mps", max_bond=16, dt=0.5, operator="Z15")
    say(
        "L 30",
        "t 2",
        f"{result.attrs['layers']} states",
        f"{seconds:.1f} s",
        f"discarded {result.discarded_weight.item():.1g}",
    )


if __name__ == "__main__":
    main(ideal, rehearsed, methods, clifford, mps)
