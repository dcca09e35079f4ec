"""The paper's effect on the free plan's devices, and which protocol to choose.

python benchmarks/whole_chip.py [reported | noisier | fez | marrakesh | protocols]

The design is that of the hardware notebook. It was fixed on the seed 101, before any of these were run.
"""

from common import main, say, timed  # isort: skip
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from opspread import XXZ, Rehearsal, run, submit

CHAINS = 432
TIMES = [2, 4, 8]
SECONDS = {1: 290, 0: 160}  # of QPU time, for each Δ
SEEDS = range(1, 6)


def experiment(device: str, seed: int, **noise: float) -> dict[int, Any]:
    """The seed draws the chains, the states, the shots and any scatter of the noise."""
    backend = Rehearsal(device, seed=seed, **noise) if noise else device
    settings = {"protocol": "echo", "copies": "auto", "dt": 0.5, "mitigate": "extrapolate", "progress": False}
    results = {}
    for delta, seconds in SECONDS.items():
        chains = [XXZ.random(5, disorder=4, delta=delta, seed=seed, realization=each) for each in range(CHAINS)]
        results[delta] = run(chains, TIMES, backend=backend, qpu_seconds=seconds, seed=seed, **settings)
    return results


def report(device: str, seeds: Iterable[int], **noise: float) -> None:
    """The rise of the mean length from the first time to the last, at Δ = 1 less that at Δ = 0."""
    significances = []
    for seed in seeds:
        seconds, results = timed(partial(experiment, device, seed, **noise))
        signs = np.outer([1, -1], [-1, 0, 1])  # (Δ, time)

        def of_both(name: str, results: dict[int, Any] = results) -> np.ndarray:
            return np.array([result[name].values for result in results.values()])

        effect, exact = ((signs * of_both(name)).sum() for name in ("length", "reference_length"))
        bar = np.linalg.norm(signs * of_both("length_error"))
        pulls = (of_both("length") - of_both("reference_length")) / of_both("length_error")
        significances.append(effect / bar)
        say(
            f"seed {seed}: {effect:.3f} ± {bar:.3f}, {effect / bar:.1f} bars, exactly {exact:.3f}",
            f"points off by {pulls.round(1).tolist()} bars",
            f"agrees {[result.agrees.item() if 'agrees' in result else None for result in results.values()]}",
            f"too noisy {of_both('too_noisy').sum()}",
            f"copies {[result.sizes['copy'] for result in results.values()]}",
            f"dropped {[int(result.copy_dropped[0].sum()) for result in results.values()]}",
            f"noise ratio {of_both('noise_ratio').mean():.2f}",
            f"QPU {sum(result.attrs['qpu_seconds'] for result in results.values()):.1f} s",
            f"rehearsed in {seconds:.0f} s",
        )
    say(f"median {np.median(significances):.1f} bars")


def reported() -> None:
    """Kingston, with the noise that it reports."""
    report("fake_kingston", SEEDS)


def noisier() -> None:
    """Kingston, with noise_scale=1.5 and scatter=0.5."""
    report("fake_kingston", SEEDS, noise_scale=1.5, scatter=0.5)


def fez() -> None:
    """Fez, with the noise that it reports."""
    report("fake_fez", SEEDS[:3])


def marrakesh() -> None:
    """Marrakesh, with the noise that it reports."""
    report("fake_marrakesh", SEEDS[:3])


def protocols() -> None:
    """One copy, W = 2, t = 2, dt = 0.5, divided: the bar of the mean length, median (worst) of three chains."""
    for device, seconds in (("fake_kingston", 10), ("fake_berlin", 60)):
        for sites in (4, 6, 8):
            for protocol in ("bell", "echo"):
                chains = [XXZ.random(sites, 2, seed=seed) for seed in (1, 2, 3)]
                settings = {"backend": device, "protocol": protocol, "dt": 0.5, "qpu_seconds": seconds, "seed": 1}
                quote = submit(chains[0], [2], dry_run=True, **settings)
                results = [run(chain, [2], progress=False, **settings) for chain in chains]
                bars = [result.length_error.item() for result in results]
                errors = [abs(result.length - result.reference_length).item() for result in results]
                say(
                    f"{device} L = {sites} {protocol}: {quote.qubits.item()} qubits, {quote.two_qubit_gates.item()} CZ",
                    f"error-free {quote.error_free_share.item():.2f}",
                    f"bar {np.median(bars):.3f} ({max(bars):.3f})",
                    f"true error {np.median(errors):.3f} ({max(errors):.3f})",
                    f"too noisy {sum(result.too_noisy.item() for result in results)}",
                )


if __name__ == "__main__":
    main(reported, noisier, fez, marrakesh, protocols)
