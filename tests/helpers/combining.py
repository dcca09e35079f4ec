"""Random chains of the things that users do with results, each with its truth from dense matrices."""

import functools
import warnings

import numpy as np
import xarray as xr
from qiskit_aer.noise import NoiseModel, depolarizing_error

import opspread

from helpers.dense import PAULIS, hamiltonian_of

SITES, DISORDER = 2, 3.0
TIMES = np.linspace(0.25, 2, 8)
FINE = np.linspace(0, 2, 81)  # holds the times above
STRINGS = np.array([np.kron(second, first) for second in PAULIS for first in PAULIS])
LENGTHS = np.array([2 if second else min(first, 1) for second in range(4) for first in range(4)])


def dense_length(chain):
    """The mean length of Z1 at the times `FINE`."""
    energies, states = np.linalg.eigh(hamiltonian_of(chain).to_matrix())
    strings = states.conj().T @ STRINGS @ states
    evolved = strings[3] * np.exp(1j * np.multiply.outer(FINE, np.subtract.outer(energies, energies)))
    return (np.einsum("tij,sji->ts", evolved, strings).real / 4) ** 2 @ LENGTHS


@functools.cache
def ensemble_length():
    """Its mean over the disorder. Only the difference of the two fields matters, whose density is a triangle."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    differences, density = DISORDER * (nodes + 1), weights * (1 - nodes) / 2
    return density @ [dense_length(opspread.XXZ([difference, 0])) for difference in differences]


def at_times(curve, times):
    return np.interp(times, FINE, curve)


def select(result, rng, folder):
    return result[[name for name in ("length", "length_error") if name in result]]


def drop_a_time(result, rng, folder):
    return result.isel(time=result.time.values != rng.choice(TIMES[2:-2]))


def shuffle(result, rng, folder):
    return result.isel(time=rng.permutation(result.sizes["time"]))


def cut_and_join(result, rng, folder):
    cut = rng.integers(1, result.sizes["time"])
    return xr.concat([result.isel(time=slice(cut)), result.isel(time=slice(cut, None))], "time", data_vars="all")


def repeat_the_times(result, rng, folder):
    return xr.concat([result] * 4, "time", data_vars="all")


def stack_and_pick(result, rng, folder):
    return xr.concat([result, result], "copy", data_vars="all").isel(copy=1)


def merge(result, rng, folder):
    return xr.merge([result[["length"]], result.drop_vars("length")], compat="no_conflicts", combine_attrs="override")


def numbers_of(result):
    return result[[name for name, each in result.items() if each.dtype.kind != "U"]]


def rescale(result, rng, folder):
    return numbers_of(result) * (1 + 1e-9)


def stack_behind_a_longer_chain(result, rng, folder):
    """The join has the attributes of the other chain."""
    if "setup_id" not in result:
        return result
    longer = longer_chain()[["length", "setup_id"]].sel(time=np.unique(result.time))
    result = result.isel(time=np.unique(result.time, return_index=True)[1])
    longer = longer.assign(length=longer.length.broadcast_like(result.length).assign_attrs(longer.length.attrs))
    return xr.concat([longer, numbers_of(result)], "size", data_vars="all", coords="minimal").isel(size=1)


@functools.cache
def longer_chain():
    return opspread.solve(opspread.XXZ([0.3, -1.2, 0.8]), TIMES, progress=False)


def store(result, rng, folder):
    path = folder / f"{rng.integers(1 << 60)}.nc"
    result.drop_dims(["l", "m", "w", "site", "rank", "pauli"], errors="ignore").to_netcdf(path, engine="h5netcdf")
    return xr.load_dataset(path, engine="h5netcdf")


STEPS = [select, drop_a_time, shuffle, cut_and_join, repeat_the_times, stack_and_pick, merge, rescale, store]
STEPS += [stack_behind_a_longer_chain]


def random_chains(rng, count):
    seed = int(rng.integers(1 << 30))
    return [opspread.XXZ.random(SITES, DISORDER, seed=seed, realization=number) for number in range(count)]


def measure(chain, times, seed, shots=400, **options):
    settings = {"layers": 1, "dt": 0.25, "order": 4, "reference": False, "progress": False} | options
    return opspread.run(chain, times, shots=shots, seed=seed, **settings)


def mitigate(chain, seed, shots=4000):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "cz")
    return measure(chain, TIMES, seed, shots, noise=noise, layers=4, order=2)


def solved_ensemble(rng):
    return opspread.solve(random_chains(rng, 30), TIMES, progress=False), ensemble_length()


def repeated_ensemble(rng):
    solved, truth = solved_ensemble(rng)
    overlapping = [solved.isel(realization=slice(start, None)) for start in rng.integers(0, 8, 6)]
    return xr.concat(overlapping, "realization", data_vars="all"), truth


def one_run(rng):
    [chain] = random_chains(rng, 1)
    return measure(chain, TIMES, int(rng.integers(1 << 30))), dense_length(chain)


def a_mitigated_run(rng):
    [chain] = random_chains(rng, 1)
    return mitigate(chain, int(rng.integers(1 << 30))), dense_length(chain)


def a_pilot_and_a_run(rng):
    [chain], seed = random_chains(rng, 1), int(rng.integers(1 << 30))
    runs = [measure(chain, TIMES, seed + shots, shots) for shots in (30, 1000)]
    return xr.concat(runs, "time", data_vars="all"), dense_length(chain)


def means_of_unequal_batches(rng):
    solved, truth = solved_ensemble(rng)
    means = [opspread.disorder_mean(solved.isel(realization=rows)) for rows in (slice(2), slice(2, None))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", opspread.AccuracyWarning)
        return opspread.disorder_mean(xr.concat(means, "realization", data_vars="all")), truth


def a_run_for_each_time(rng):
    [chain], seed = random_chains(rng, 1), int(rng.integers(1 << 30))
    runs = [measure(chain, [time], seed) for time in TIMES]
    return xr.concat(runs, "time", data_vars="all"), dense_length(chain)


def runs_from_one_seed(rng):
    """With few shots and weak disorder, the shot noise is most of the spread."""
    seed, fields = int(rng.integers(1 << 30)), rng.uniform(-0.1, 0.1, (16, 2))
    runs = [measure(opspread.XXZ(each), TIMES, seed, shots=100) for each in fields]
    truth = np.mean([dense_length(opspread.XXZ(each)) for each in fields], axis=0)
    return xr.concat(runs, "realization", data_vars="all"), truth


SOURCES = [solved_ensemble, repeated_ensemble, one_run, a_run_for_each_time, runs_from_one_seed]
SOURCES += [a_mitigated_run, a_pilot_and_a_run, means_of_unequal_batches]


def distance_in_bars(result, truth, rng, folder):
    """Do up to three things to a result, reduce it to one number, and give how far that is from the truth.

    The last thing may be to scale or shift it. The distance is NaN if the reduction refuses, or gives no bar.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", opspread.AccuracyWarning)
        steps = [STEPS[index] for index in rng.integers(len(STEPS), size=rng.integers(1, 4))]
        mean_after = rng.integers(len(steps) + 1)
        for step in steps[:mean_after]:
            result = step(result, rng, folder)
        if "realization" in result.dims and mean_after < len(steps):
            result = opspread.disorder_mean(result)
        for step in steps[mean_after:]:
            result = step(result, rng, folder)

        factor, shift = [(1, 0), (1, 0), (-0.25, 0), (1, -1)][rng.integers(4)]
        if (factor, shift) != (1, 0):
            result = numbers_of(result) * factor if shift == 0 else numbers_of(result) + shift
        try:
            return _distance(result, factor * truth + shift, rng)
        except opspread.InputError:
            return np.nan


def _distance(result, truth, rng):
    if rng.random() < 0.5:
        average = opspread.time_average(result)
        if "realization" in average.dims:
            average = opspread.disorder_mean(average)
        return abs(float(average.length) - np.trapezoid(truth, FINE) / SITES) / float(average.length_error)
    fit = opspread.fit_log(result)
    times = np.unique(result.time)
    _, intercept = np.polyfit(np.log(times), at_times(truth, times), 1)
    return abs(float(fit.intercept) - intercept) / float(fit.intercept_error)
