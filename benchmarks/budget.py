"""Whether a dry run's error bars come true, and what a budget gains: python benchmarks/budget.py [forecast | split]

The constants in shadows/noise/forecast.py were fitted on other seeds than these.
"""

from common import main, say  # isort: skip
import itertools
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

import opspread

SEED = 2026
TIMES = [1, 3, 6]
SECONDS = 40
FREE, BEST = ("fake_kingston", "fake_marrakesh", "fake_fez"), ("fake_kingston", "fake_boston")
FAMILIES = {  # the protocol, the copies, the sizes, and the devices on which those are not hopeless
    "echo": ("echo", 1, (3, 4, 5, 6, 7), FREE),
    "echo on copies": ("echo", 6, (4, 5), FREE),
    "Bell": ("bell", 1, (3, 4), BEST),
    "Bell on copies": ("bell", 4, (3,), BEST),
}


def cases(family: str) -> Iterator[dict[str, Any]]:
    """Arguments of `run`: each size extrapolated and divided, with one chain or twelve, at weak or strong disorder."""
    protocol, copies, sizes, devices = FAMILIES[family]
    rng = np.random.default_rng([SEED, list(FAMILIES).index(family)])
    for mitigate, sites in itertools.product(("extrapolate", True), sizes):
        disorder, seed = rng.uniform(0.5, 5), int(rng.integers(10**6))
        chains = [opspread.XXZ.random(sites, disorder, seed=seed, realization=k) for k in range(rng.choice([1, 12]))]
        yield {
            "model": chains,
            "times": TIMES,
            "backend": str(rng.choice(devices)),
            "protocol": protocol,
            "copies": copies,
            "mitigate": mitigate,
            "dt": 0.5,
            "seed": seed,
        }


def rehearse(**arguments: Any) -> Any:
    return opspread.run(**arguments, reference=False, progress=False)


@cache
def rehearsed(family: str) -> list[tuple[dict[str, Any], Any]]:
    """Each case, with its rehearsal under the budget."""
    return [(case, rehearse(**case, qpu_seconds=SECONDS)) for case in cases(family)]


def spread(ratios: list[float]) -> str:
    return f"{len(ratios)} ratios: least {min(ratios):.2f}, median {np.median(ratios):.2f}, largest {max(ratios):.2f}"


def forecast() -> None:
    """The error bar that a dry run expects for 40 s, over that of the rehearsal, wherever that is not too noisy."""
    for family in FAMILIES:
        ratios, flags = [], []
        for case, result in rehearsed(family):
            quote = opspread.submit(**case, qpu_seconds=SECONDS, dry_run=True)
            usable = ~result.too_noisy.values
            ratios += (quote.expected_error / result.length_error).values[usable].tolist()
            flags += (quote.too_noisy == result.too_noisy).values.tolist()
        say(family, spread(ratios), f"too_noisy is foreseen rightly at {sum(flags)} of {len(flags)} points")


def split() -> None:
    """The rehearsed error bars of a budget of 40 s, over those of equal shots that take as long."""
    for family in FAMILIES:
        ratios = defaultdict(list)
        used = []
        for case, shared in rehearsed(family):
            if shared.too_noisy.any():  # Such a time gets no shots, which would flatter the others.
                continue
            trial = opspread.submit(**case, shots=12_000, dry_run=True)
            loading = 2 * trial.jobs.item()
            executions = trial.executions.sum().item() * (shared.qpu_seconds - loading) / (trial.qpu_seconds - loading)
            kinds = 4 if case["mitigate"] == "extrapolate" else 2
            equal = rehearse(**case, shots=round(executions.item() / kinds / len(TIMES)))
            ours, theirs = shared.length_error.values, equal.length_error.values
            ratios["largest bar"].append(ours.max() / theirs.max())
            ratios["rms bar"].append(np.linalg.norm(ours) / np.linalg.norm(theirs))
            used.append(shared.qpu_seconds / SECONDS)
        say(family, *(f"{name}: {spread(each)}" for name, each in ratios.items()))
        say(family, f"{min(used):.1%} to {max(used):.1%} of the budget is used")


if __name__ == "__main__":
    main(forecast, split)
