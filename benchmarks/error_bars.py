"""Whether error bars hold the truth after results are combined, and after an average over sparse times.

python benchmarks/error_bars.py [combined] [times]
"""

from common import main, say  # isort: skip

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit

import opspread

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers.combining import SOURCES, distance_in_bars

PER_UNIT = 20  # times of the finely resolved curves


def combined():
    """Random selections, joins, arithmetic and files, then a mean, a time average or a fit, against dense matrices."""
    rng = np.random.default_rng(2)
    with tempfile.TemporaryDirectory() as folder:
        for source in SOURCES:
            distances = []
            for _ in range(5 if source.__name__ == "runs_from_one_seed" else 40):
                result, truth = source(rng)
                distances += [distance_in_bars(result, truth, rng, Path(folder)) for _ in range(3)]
            answered = np.array([distance for distance in distances if not np.isnan(distance)])
            say(
                f"  {source.__name__}: {np.sum(answered <= 2)} of {len(answered)} within two bars",
                f"worst {answered.max():.1f}",
                f"{len(distances) - len(answered)} more refused or without a bar",
            )


def random_problem(rng, kind):
    """A model, an operator, and times that resolve it up to twice its size."""
    sites = int(rng.integers(2, 7))
    if kind == "circuit":
        period = QuantumCircuit(sites + 1)
        kick, coupling = rng.uniform(0.1, 3, 2)
        for site in range(sites + 1):
            period.rx(kick, site)
            period.rz(rng.uniform(0, 6), site)
        for site in range(sites):
            period.rzz(coupling, site, site + 1)
        return period, "Z1", np.arange(2 * sites + 3)
    if kind == "l-bits":
        sites *= 4
        chain = opspread.LBit.random(sites, rng.choice([0.3, 1]), seed=int(rng.integers(1000)))
        return chain, "X1", np.arange(2 * PER_UNIT * sites + 1) / PER_UNIT
    hopping, disorder = rng.choice([0.3, 1, 1, 1, 2, 4, 10]), rng.choice([0, 0.5, 1, 2, 4, 8])
    transverse = rng.choice([0, 0, 1]) if sites < 6 else 0
    chain = opspread.XXZ(
        rng.uniform(-disorder, disorder, sites), hopping * rng.choice([0, 0.5, 1]), hopping, transverse
    )
    operator = str(rng.choice(["Z1", "Z1", "X1", f"Z{(sites + 1) // 2}"]))
    return chain, operator, np.arange(2 * PER_UNIT * sites + 1) / PER_UNIT


def sparse_times(rng, sites):
    even = [np.arange(0, sites + step, step) for step in (0.25, 0.5, 1, 2, 3)]
    logarithmic = [np.geomspace(0.1, 2 * sites, count) for count in (8, 20)]
    scattered = [np.r_[rng.uniform(0, sites, count), sites] for count in (1, 4, 12)]
    return even + logarithmic + scattered


def times():
    """Time averages over even, logarithmic and scattered times, against 20 times per unit or every period."""
    rng = np.random.default_rng(3)
    for kind, count in (("XXZ", 80), ("l-bits", 15), ("circuit", 25)):
        passed, refused, advice_failed = [], [], 0
        for _ in range(count):
            model, operator, fine = random_problem(rng, kind)
            curve = opspread.solve(model, fine, operator, progress=False)[["length"]]
            sites = curve.attrs["sites"]
            truth = float(curve.length.sel(time=slice(sites)).integrate("time")) / sites
            advice = set()
            for chosen in sparse_times(rng, sites):
                sparse = curve.sel(time=chosen, method="nearest")
                try:
                    average = opspread.time_average(sparse)
                    passed.append((abs(float(average.length) - truth), float(average.length_error)))
                except opspread.InputError as error:
                    advice |= set(re.findall(r'"(.*)" would do', str(error)))
                    known = curve.isel(time=[0]).combine_first(sparse.drop_duplicates("time")).length
                    refused.append(abs(np.interp(np.linspace(0, sites, 999), known.time, known).mean() - truth))
            for advised in sorted(advice)[:1]:
                try:
                    opspread.time_average(opspread.solve(model, advised, operator, progress=False))
                except opspread.InputError:
                    advice_failed += 1
        errors, bars = np.array(passed).T
        say(
            f"  {kind}: {len(errors)} pass, {np.mean(errors <= 2 * bars + 1e-3):.1%} within two bars and 0.001",
            f"95% within {np.quantile(errors, 0.95):.3f}, worst {errors.max():.3f};",
            f"{len(refused)} refused, median error {np.median(refused):.3f},",
            f"{np.mean(np.array(refused) < 0.01):.0%} of them within 0.01;",
            f"advised times refused: {advice_failed}",
        )


if __name__ == "__main__":
    main(combined, times)
