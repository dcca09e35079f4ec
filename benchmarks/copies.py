"""Whether copies are pooled truly and check each other: python benchmarks/copies.py [scatter | faults]"""

from common import main, say  # isort: skip
from typing import Any

import numpy as np
from echo_errors import summarise

from opspread import XXZ, Rehearsal, run
from opspread.circuits.backends.rehearsal import DeviceSimulator, fake_device
from opspread.circuits.noise.blocks import transfer_matrices
from opspread.circuits.noise.steps import Channel, Gate, NoisyCircuit
from opspread.circuits.template import Template
from opspread.experiment.sampling import PROTOCOLS, Sampling
from opspread.experiment.simulation import Simulation
from opspread.model.ensemble import pose_all

SEED = 2028
FAULTY = 2  # the index of the copy that gets a fault


def chains_of(case: int, rng: np.random.Generator) -> list[XXZ]:
    sites, disorder, count = rng.choice([3, 4]), rng.uniform(1, 6), rng.choice([1, 3, 32])
    return [XXZ.random(sites, disorder, seed=SEED + case, realization=each) for each in range(count)]


def scatter() -> None:
    """Kingston at 1 to 1.5 times its noise, with scatter=0.5: 4 to 12 copies of 3 or 4 sites. One in five is Bell."""
    results = []
    for case in range(60):
        rng = np.random.default_rng([SEED, case])
        is_bell = case % 5 == 4
        result = run(
            chains_of(case, rng),
            [rng.choice([2, 4] if is_bell else [2, 4, 8])],
            backend=Rehearsal("fake_kingston", noise_scale=rng.uniform(1, 1.5), scatter=0.5),
            protocol="bell" if is_bell else "echo",
            copies=int(rng.integers(4, 7 if is_bell else 13)),
            mitigate=[True, "extrapolate"][case % 2],
            dt=0.5,
            seed=case,
            progress=False,
        )
        results.append(result.isel(time=0))
    summarise(results)
    dropped = np.concatenate([each.copy_dropped.values for each in results])
    say(f"sound copies dropped: {dropped.sum()} of {len(dropped)}")


class Faulty(DeviceSimulator):
    """Kingston, on which one copy has a ZZ rotation after each CZ that twirling misses, or a qubit that has died."""

    def __init__(self, fault: float | str) -> None:
        super().__init__(fake_device("fake_kingston"))
        self._fault = fault

    def _noisy_copy(self, template: Template, copy: int, half: int | None) -> NoisyCircuit:
        sound = super()._noisy_copy(template, copy, half)
        if copy != FAULTY or not self._fault:
            return sound
        steps: list[Any] = []
        for step in sound.steps:
            steps.append(step)
            if not isinstance(step, Gate) or step.name != "cz":
                continue
            if isinstance(self._fault, float):
                rotation = np.diag(np.exp(-0.5j * self._fault * np.array([1, -1, -1, 1])))
                steps.append(Channel(step.qubits, transfer_matrices(rotation)))
            elif sound.measured[1] in step.qubits:
                steps.append(Channel((sound.measured[1],), np.diag([1.0, 0, 0, 0])))
        return sound._replace(steps=steps)


def faults() -> None:
    """Eight copies of an echo of 3 or 4 sites at t = 4, extrapolated. The third is faulty. Eight cases each."""
    for fault in (0.0, 0.05, 0.15, "dead"):
        pulls, caught, others = [], 0, 0
        for case in range(8):
            chains = chains_of(case, np.random.default_rng([SEED + 1, case]))
            sampling = Sampling(protocol=PROTOCOLS["echo"], copies=8, dt=0.5, mitigate="extrapolate", seed=case)
            simulation = Simulation(pose_all(chains, [4], None), sampling, Faulty(fault))
            result = simulation.evaluate(simulation.measure(progress=False), progress=False).dataset({}).isel(time=0)
            caught += bool(result.copy_dropped[FAULTY])
            others += int(np.delete(result.copy_dropped.values, FAULTY).sum())
            pulls += [(result[x] - result[f"reference_{x}"]) / result[f"{x}_error"] for x in ("length", "mass")]
        say(
            f"fault {fault}: third copy dropped {caught} of 8, others {others} of 56",
            f"error of the means in bars: mean {np.mean(pulls):.2f}, largest {np.abs(pulls).max():.2f}",
        )


if __name__ == "__main__":
    main(scatter, faults)
