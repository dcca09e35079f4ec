"""Noisy simulation: python benchmarks/rehearsal.py [sizes | eight_sites | noise_models | costs]"""

from common import main, say, timed  # isort: skip
from functools import partial

import numpy as np
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from opspread import XXZ, run
from opspread.circuits.backends.noisy import NoisySimulator
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.bell.layers import draw_layers
from opspread.circuits.bell.template import BellTemplate
from opspread.circuits.layout.placement import place
from opspread.circuits.noise.device import as_sent
from opspread.circuits.template import KINDS, ShotRequest
from opspread.model.problem import pose


def choi_of(sites: int, time: float) -> BellTemplate:
    [choi] = BellTemplate.for_times([pose(XXZ.random(sites, 4, seed=1), [time], None)], 0.5, 2)
    return choi


def seconds_to_sample(simulator: Simulator, choi: BellTemplate, layers: int, shots: int) -> float:
    rng = np.random.default_rng(1)
    request = ShotRequest(draw_layers(layers, choi.size, rng), [shots // layers] * layers, list(KINDS), rng)
    return timed(partial(simulator.sample, choi, request))[0]


def seconds_to_run(device: str, sites: int, seed: int, shots: int = 20_000) -> float:
    fake_device(device).target  # noqa: B018  (loaded on first use)
    options = {"backend": device, "dt": 0.5, "shots": shots, "mitigate": True, "seed": 1, "progress": False}
    return timed(partial(run, XXZ.random(sites, 4, seed=seed), [4], **options))[0]


def sizes() -> None:
    """A whole mitigated run: W = 4, t = 4, dt = 0.5, 20,000 shots, three chains."""
    for sites in (5, 6):
        for device in ("fake_berlin", "fake_boston"):
            seconds = [seconds_to_run(device, sites, seed) for seed in (1, 2, 3)]
            say(device, f"L {sites}", f"median {np.median(seconds):.1f} s", f"worst {max(seconds):.1f} s")


def eight_sites() -> None:
    """The same at L = 8 on fake_boston, with fewer shots. The work is linear in them, and the same for any chain."""
    few, more = (seconds_to_run("fake_boston", 8, 1, shots) for shots in (100, 2100))
    say(f"100 shots {few:.0f} s", f"2,100 shots {more:.0f} s", f"so 20,000 shots {few + (more - few) * 9.95:.0f} s")


def noise_models() -> None:
    """0.2% on each cx, 32 steps, 32 layers, 20,000 shots for each of four kinds."""
    damping = amplitude_damping_error(0.001)
    for name, error in (("Pauli", depolarizing_error(0.002, 2)), ("damping", damping.tensor(damping))):
        model = NoiseModel()
        model.add_all_qubit_quantum_error(error, "cx")
        for sites in (3, 4, 5):
            seconds = seconds_to_sample(NoisySimulator(model), choi_of(sites, 16), 32, 20_000)
            say(name, f"L {sites}", f"{seconds:.1f} s")


def costs() -> None:
    """The error-free share on fake_berlin, as placed and as sent, and the time to find it."""
    target = fake_device("fake_berlin").target
    for sites, time in ((4, 12), (20, 12)):
        choi = choi_of(sites, time)
        circuit = place(choi, target)
        for added in (False, True):
            seconds, found = timed(partial(as_sent, circuit, choi, target, twirl=added, decouple=added))
            share = f"error-free {found.error_free_share:.2g}"
            say(f"L {sites}", f"{len(circuit):,} gates", "as sent" if added else "as placed", share, f"{seconds:.2f} s")


if __name__ == "__main__":
    main(sizes, eight_sites, noise_models, costs)
