"""Whether the echo's error bars are true: python benchmarks/echo_errors.py [NAME ...]

The analysis is never told of the noise. The constants in shadows/ were chosen on other seeds than this one.
"""

from common import main, say  # isort: skip
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from devices import random_period
from mitigation import FAMILIES, noise_model

from opspread import MPS, XXZ, PauliNoise, run, solve
from opspread.circuits.backends.noisy import NoisySimulator
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.backends.stim import Stim
from opspread.circuits.echo.template import EchoTemplate
from opspread.experiment.evaluation import evaluate, shots_to_use
from opspread.experiment.sampling import PROTOCOLS, Sampling
from opspread.experiment.simulation import Simulation
from opspread.model.ensemble import Ensemble, pose_all

SEED = 2027
DT = 0.5
OPERATORS = ("Z1", "Z1", "X2", "Z1", "Y1 Z2")


class Case(NamedTuple):
    models: list[Any]
    time: float
    operator: str
    errors_a_shot: float
    rng: np.random.Generator

    @property
    def ensemble(self) -> Ensemble:
        return pose_all(self.models, [self.time], self.operator)


def chain_cases(seed: int, sizes: list[int], most_errors: float = 2.0) -> Iterator[Case]:
    """Every fourth case is a list of 3 or 40 chains."""
    for number, sites in enumerate(sizes):
        rng = np.random.default_rng([seed, number])
        disorder, time = rng.uniform(0.5, 6.5), rng.choice([2, 4, 8, 16] if sites < 5 else [2, 4, 8])
        count = rng.choice([3, 40]) if number % 4 == 3 else 1
        chains = [XXZ.random(sites, disorder, seed=seed + number, realization=each) for each in range(count)]
        yield Case(chains, time, OPERATORS[number % 5], rng.uniform(0.1, most_errors), rng)


def with_noise(case: Case, number: int) -> Simulator:
    [template] = EchoTemplate.for_times(case.ensemble.problems, DT, 2)
    return NoisySimulator(noise_model(template, FAMILIES[number % 3], case.errors_a_shot, case.rng))


def both_analyses(case: Case, simulator: Simulator, seed: int, **settings: Any) -> Iterator[Any]:
    """The same shots, divided and extrapolated."""
    sampling = Sampling(dt=DT, seed=seed, mitigate="extrapolate", protocol=PROTOCOLS["echo"], **settings)
    simulation = Simulation(case.ensemble, sampling, simulator)
    shots = simulation.measure(progress=False)
    reference = True
    for method in (True, "extrapolate"):
        used = shots_to_use(shots, method, noisy=True)
        found = evaluate(simulation.design, used, noisy=True, reference=reference, progress=False, advise=False)
        reference = found.reference
        yield found.dataset({}).isel(time=0)


def summarise(results: list[Any]) -> None:
    for method in sorted({each.attrs["mitigation"] for each in results}):
        those = [each for each in results if each.attrs["mitigation"] == method]
        usable = [each for each in those if not each.get("too_noisy", False)]
        say(f"{method}: {len(those)} analyses, {len(those) - len(usable)} too noisy and left out")
        for name in ("length", "mass"):
            errors = np.array([each[name] - each[f"reference_{name}"] for each in usable])
            bars = np.array([each[f"{name}_error"] for each in usable])
            is_exact = bars < 1e-9
            pulls = errors[~is_exact] / bars[~is_exact]
            say(
                f"  {name}: within two bars {np.mean(np.abs(errors) <= 2 * bars + 1e-9):.1%}",
                f"median bar {np.median(bars):.4f}",
                f"over the rms error {np.median(bars) / np.sqrt(np.mean(errors**2)):.2f}",
                f"error in bars: mean {pulls.mean():.2f}, rms {np.sqrt(np.mean(pulls**2)):.2f}",
            )
        for name in ("length", "mass"):
            covered = np.concatenate([_bins_covered(each, f"p_{name}") for each in usable])
            distances = [each[f"tv_{name}"] for each in usable]
            say(
                f"  p_{name}: bins within two bars {covered.mean():.1%}",
                "total variation: median {:.4f}, nine in ten {:.4f}, worst {:.4f}".format(
                    *np.percentile(distances, [50, 90, 100])
                ),
            )
        say(f"  rejected {sum(each.p_value.item() < 0.01 for each in usable)} of {len(usable)}")


def _bins_covered(result: Any, name: str) -> np.ndarray:
    seen, true, bar = (result[each].values for each in (name, f"reference_{name}", f"{name}_error"))
    return (np.abs(seen - true) <= 2 * bar + 1e-9)[np.maximum(seen, true) > 0.01]


def ideal() -> None:
    """No noise, 20,000 shots: L = 3 to 9, W = 0.5 to 6.5, t = 2 to 16, in three sets of cases."""
    for seed in (SEED, SEED + 2, SEED + 4):
        options = {"protocol": "echo", "dt": DT, "seed": seed, "progress": False}
        cases = chain_cases(seed, [3, 4, 5, 6, 7, 4, 5, 3, 5, 6, 9] * 12)
        summarise([run(case.models, [case.time], case.operator, **options).isel(time=0) for case in cases])


def noisy(seed: int = SEED, most_errors: float = 2.0, rounds: int = 10) -> None:
    """20,000 shots, L = 3 to 6, and 0.1 to 2 errors a shot of the three families of mitigation.py."""
    cases = enumerate(chain_cases(seed, [3, 4, 5, 3, 4, 5, 4, 3, 4, 5, 6] * rounds, most_errors))
    summarise([each for number, case in cases for each in both_analyses(case, with_noise(case, number), number)])


def million(seed: int = SEED) -> None:
    """The same with a million shots on 6,912 states, L = 3 to 5, and up to one error a shot."""
    cases = enumerate(chain_cases(seed + 1000, [3, 4, 5, 4, 3, 4, 5] * 7, most_errors=1.0))
    settings = {"shots": 10**6, "layers": 6912}
    summarise([each for k, case in cases for each in both_analyses(case, with_noise(case, k), k, **settings)])


def otoc(seed: int = SEED) -> None:
    """The OTOC of a moving front, on 5 to 8 sites, with so many shots that the bias makes most of the bar."""
    pulls = defaultdict(list)
    for number in range(24):
        rng = np.random.default_rng([seed, number, 1])
        chain = XXZ.random(5 + number % 4, rng.uniform(0.5, 3), seed=seed + number, transverse=rng.choice([0, 1]))
        operator = f"{rng.choice(list('XYZ'))}{rng.integers(1, chain.sites + 1)}"
        case = Case([chain], rng.choice([1, 2, 3]), operator, rng.uniform(0.1, 1), rng)
        exact = solve(chain, [case.time], operator, method=MPS(dt=DT, order=2, cutoff=1e-13), observables="otoc")
        for result in both_analyses(case, with_noise(case, number), number, shots=500_000, layers=1728):
            is_reached = result.otoc_error.values > 0
            errors = (result.otoc - exact.otoc.isel(time=0)).values
            pulls[result.mitigation] += list(errors[is_reached] / result.otoc_error.values[is_reached])
    for method, each in pulls.items():
        sizes = np.abs(each)
        summary = f"rms error in bars {np.sqrt(np.mean(sizes**2)):.2f}", f"worst {sizes.max():.1f}"
        say(method, f"{len(sizes)} values", f"within two bars {np.mean(sizes <= 2):.1%}", *summary)


def wide(seed: int = SEED) -> None:
    """Piece by piece: XXZ chains of 7 sites, then Clifford brickworks of 12 to 30, with 0.3 to 2 errors a shot."""
    cases = enumerate(chain_cases(seed + 2000, [7] * 12))
    summarise([each for k, case in cases for each in both_analyses(case, with_noise(case, k), k, layers=576)])
    results = []
    for number in range(24):
        rng = np.random.default_rng([seed, number])
        sites = int(rng.integers(12, 31))
        case = Case(
            [random_period(sites, seed + number)], rng.integers(4, 12), f"Z{sites // 2}", rng.uniform(0.3, 2), rng
        )
        [echo] = EchoTemplate.for_times(case.ensemble.problems, 1, 2)
        readout = min(0.015, case.errors_a_shot / 4 / echo.size)
        rate = (case.errors_a_shot - echo.size * readout) / (2 * len(echo.chains[0]))
        results += both_analyses(case, Stim(PauliNoise(one_qubit=rate / 10, two_qubit=rate, readout=readout)), number)
    summarise(results)


def states(seed: int = SEED) -> None:
    """The share of the mean length's variance that the choice of states makes, at 20,000 shots and default layers."""
    for label, options in (("aer", {}), ("fake_kingston", {"backend": "fake_kingston"})):
        shares = []
        for case in chain_cases(seed + 3000, [4, 5, 6] * 6):
            settings = {"protocol": "echo", "dt": DT, "seed": seed, "progress": False, "reference": False, **options}
            usual = run(case.models, [case.time], case.operator, **settings)
            many = run(case.models, [case.time], case.operator, shots=10**6, layers=usual.attrs["layers"], **settings)
            whole, nearly_states = (
                (each.length_error**2 - each.get("length_systematic", 0) ** 2).item() for each in (usual, many)
            )
            shares.append((nearly_states - whole / 50) / (whole - whole / 50))
        say(label, f"median {np.median(shares):.2f}", f"largest {max(shares):.2f}")


if __name__ == "__main__":
    main(ideal, noisy, million, otoc, wide, states)
