"""Typicality against exact diagonalisation: its errors, and whether its bars hold them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import main, say
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, random_unitary

import opspread

FIRST_SEED = 7000  # The solver was tuned on seeds below 1000.
EXTRAS = ["p_left", "density", "otoc", "autocorrelation"]


def hamiltonian(sites: int, rng: np.random.Generator, words: list[str], reach: int) -> SparsePauliOp:
    """Random fields along Z, and these couplings, which fall off as the square of the distance."""
    terms = [("Z", [site], rng.uniform(-0.5, 0.5)) for site in range(sites)]
    for distance in range(1, reach + 1):
        for site in range(sites - distance):
            terms += [(word, [site, site + distance], rng.normal(0, 0.3) / distance**2) for word in words]
    return SparsePauliOp.from_sparse_list(terms, sites)


def chiral_ring(sites: int, rng: np.random.Generator) -> SparsePauliOp:
    """Complex hopping, which conserves total Z."""
    couplings = {"XX": 0.25, "YY": 0.25, "ZZ": rng.uniform(0, 0.4), "XY": 0.15, "YX": -0.15}
    terms = [("Z", [site], rng.uniform(-0.7, 0.7)) for site in range(sites)]
    terms += [(word, [site, (site + 1) % sites], value) for site in range(sites) for word, value in couplings.items()]
    return SparsePauliOp.from_sparse_list(terms, sites)


def brickwork(sites: int, rng: np.random.Generator) -> QuantumCircuit:
    circuit = QuantumCircuit(sites)
    for left in [*range(0, sites - 1, 2), *range(1, sites - 1, 2)]:
        circuit.append(random_unitary(4, seed=rng), [left, left + 1])
    return circuit


def xxz(sites: int, rng: np.random.Generator, transverse: float = 0.0) -> opspread.XXZ:
    disorder = rng.choice([0.5, 1, 2, 5])
    return opspread.XXZ(rng.uniform(-disorder, disorder, sites), delta=rng.uniform(0.3, 1.5), transverse=transverse)


def cases(first_seed: int) -> Iterator[tuple[str, Any, str, float]]:
    """The kind, the model, the operator and the time. The longest chains conserve total Z, which ED needs for speed."""
    kinds = {
        "xxz": xxz,
        "chiral ring": chiral_ring,
        "transverse": lambda sites, rng: xxz(sites, rng, transverse=0.4),
        "complex": lambda sites, rng: hamiltonian(sites, rng, ["XY", "ZZ", "YZ", "XX"], reach=1),
        "long range": lambda sites, rng: hamiltonian(sites, rng, ["XX", "YZ"], reach=4),
        "circuit": brickwork,
    }
    sizes = [(kind, sites) for kind in kinds for sites in [8] * 9 + [9] * 6 + [10] * 2]
    sizes += [("xxz", 11)] * 4 + [("chiral ring", 11)] * 2 + [("xxz", 12)] * 10 + [("chiral ring", 12)] * 2
    sizes += [("xxz", 13)] * 2
    for seed, (kind, sites) in enumerate(sizes, first_seed):
        rng = np.random.default_rng(seed)
        operator = "Z1" if sites > 10 else str(rng.choice(["Z1", "Z1", "X1", "Z4", "Y3 X4"]))
        time = rng.integers(2, 9) if kind == "circuit" else rng.uniform(2, 2 * sites)
        yield kind, kinds[kind](sites, rng), operator, float(time)


def bars() -> None:
    """The errors and bars of each observable on 122 cases of 8 to 13 sites."""
    errors, error_bars, distances = defaultdict(list), defaultdict(list), defaultdict(list)
    for _, model, operator, time in cases(FIRST_SEED):
        options = {"operator": operator, "observables": EXTRAS, "progress": False}
        exact = opspread.solve(model, [time], method="ed", **options)
        result = opspread.solve(model, [time], method="typicality", **options)
        for name in ["length", "mass", "p_length", "p_mass", *EXTRAS]:
            errors[name] += (result[name] - exact[name]).values.ravel().tolist()
            error_bars[name] += result[f"{name}_error"].values.ravel().tolist()
        for name in ("p_length", "p_mass"):
            distances[name, result.attrs["sites"]].append(float(abs(result[name] - exact[name]).sum()) / 2)
    for name in errors:
        report(name, np.array(errors[name]), np.array(error_bars[name]))
    for (name, sites), values in sorted(distances.items()):
        say(f"total variation of {name} at L = {sites}", f"median {np.median(values):.3f}", f"worst {max(values):.3f}")


def few_states() -> None:
    """The bound that serves where there are few states, on 16 free-fermion chains of 16 sites and 8 of 18."""
    errors, error_bars = defaultdict(list), defaultdict(list)
    for seed, sites in enumerate([16] * 16 + [18] * 8, FIRST_SEED):
        rng = np.random.default_rng(seed)
        chain = opspread.XXZ(rng.uniform(-1, 1, sites) * rng.choice([0.3, 1]), delta=0)
        times = [rng.uniform(8, 25)]
        exact = opspread.solve(chain, times)  # a closed form
        result = opspread.solve(chain, times, method="typicality", progress=False)
        for name in ("length", "mass", "p_length", "p_mass"):
            errors[name] += (result[name] - exact[name]).values.ravel().tolist()
            error_bars[name] += result[f"{name}_error"].values.ravel().tolist()
    for name in errors:
        report(name, np.array(errors[name]), np.array(error_bars[name]))


def report(name: str, errors: np.ndarray, error_bars: np.ndarray) -> None:
    uncertain = np.maximum(np.abs(errors), error_bars) > 1e-4  # Values that are 0 or 1 for certain would flatter it.
    errors, error_bars = errors[uncertain], error_bars[uncertain]
    scores = np.abs(errors) / error_bars
    say(
        f"{name:16} {len(errors):5} values",
        f"within two bars {np.mean(scores <= 2):.1%}",
        f"within four {np.mean(scores <= 4):.1%}",
        f"rms error {np.sqrt(np.mean(errors**2)):.4f}",
        f"median bar {np.median(error_bars):.4f}",
        f"worst error {np.abs(errors).max():.3f}",
    )


if __name__ == "__main__":
    main(bars, few_states)
