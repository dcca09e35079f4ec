"""Join the parts from compute.py into the data and figures in this folder, and print the numbers that paper.md quotes.

python docs/paper/summarise.py RESULTS
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from compute import FEW_TIMES

import opspread
from opspread.base.storage import write_dataset
from opspread.model.seals import seal

HERE, RESULTS = Path(__file__).parent, Path(sys.argv[1])


def joined(*parts: str) -> xr.Dataset:
    """Parts of one study, on one grid."""
    loaded = [opspread.load(RESULTS / f"{part}.nc") for part in parts]
    axes = [name for name in ("sites", "disorder", "delta", "transverse") if any(name in each.dims for each in loaded)]
    full = [each.expand_dims({name: [each.attrs[name]] for name in axes if name not in each.dims}) for each in loaded]
    data = xr.merge(full, join="outer", compat="no_conflicts", combine_attrs="drop_conflicts")
    for name in ("length", "mass"):
        for bar in {f"{name}_error", f"{name}_systematic"} & set(data):  # Only typicality's parts have bars.
            data[bar] = data[bar].fillna(0).where(data[name].notnull())
    seal(data)  # The merge drops the seals of the parts, without which the values would count as altered.
    return data.drop_vars("window_error", errors="ignore")


def kept(name: str, data: xr.Dataset | None = None) -> xr.Dataset:
    """Store the data, or else the part of that name, in this folder."""
    data = opspread.load(RESULTS / f"{name}.nc") if data is None else data
    write_dataset(HERE / f"{name}.nc", data)
    return data


def save(name: str, figure: plt.Figure) -> None:
    figure.savefig(HERE / f"{name}.png", dpi=110)
    plt.close(figure)


def show(title: str, data: xr.Dataset) -> None:
    print(f"\n{title}\n{data.drop_vars('time', errors='ignore').to_dataframe().round(3).to_string()}")


def figure1() -> None:
    data = kept("figure1")
    shared = data.isel(realization=data.length.isel(time=0).notnull().all(["solver", "disorder"]).values)
    save("figure1", opspread.plot(data.sel(solver="ed")))
    save("figure1_mps", opspread.plot(shared))
    for start, stop in ((10, 1e3), (1e3, 1e5)):
        show(f"figure1: ED from {start:g} to {stop:g}", opspread.fit_log(data.sel(solver="ed"), start=start, stop=stop))
    for time in (10, 100, 464):
        mps, ed = (shared.sel(time=time, method="nearest").sel(solver=name, drop=True) for name in ("mps", "ed"))
        gaps = xr.Dataset({"length": mps.length - ed.length, "ed": ed.length, "doubtful": mps.doubtful})
        show(f"figure1: MPS minus ED on the same chains, t = {time}", opspread.disorder_mean(gaps))
    free = {"sites": 20, "disorder": 6.5, "delta": 0, "times": "log:10:1e5:41", "realizations": 200, "seed": 1}
    with tempfile.TemporaryDirectory() as folder:
        fit = opspread.fit_log(opspread.sweep(free, folder, workers=1))
    show("Free chains, in closed form", fit.expand_dims("fit"))


def figures2and3() -> None:
    means = joined("figure2_long", "figure3_free", "figure3")
    for name, chosen in (("figure2", means.sel(delta=[0, 1])), ("figure3", means.sel(sites=12))):
        entanglement = kept(f"{name}_entanglement")
        figure, axes = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
        opspread.plot(entanglement, variable="entanglement", ax=axes[0])
        opspread.plot(kept(name, chosen), variable=["length", "mass"], ax=axes[1:])
        save(name, figure)
        show(f"{name}: entanglement against ln t, from 10", opspread.fit_log(entanglement, "entanglement", start=10))
    for name in ("length", "mass"):
        show(f"figures 2 and 3: {name} against ln t, from 10", opspread.fit_log(means, name, start=10))
    long = opspread.load(RESULTS / "figure2_long.nc").sel(delta=1)
    show("figure2: L = 20", opspread.disorder_mean(long).assign_coords(t=long.time).swap_dims(time="t"))


def difference(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """First minus second, chain by chain, with the error from the solver and the time grid."""
    gaps = xr.Dataset()
    for name in ("length", "mass"):
        gaps[name] = first[name] - second[name]
        gaps[f"{name}_error"] = np.hypot(first[f"{name}_error"], second[f"{name}_error"]).where(gaps[name].notnull())
    return gaps


def mean_of(gaps: xr.Dataset) -> xr.Dataset:
    """The mean over the chains. Its bar holds their spread, and their own errors as if none averaged out."""
    means = gaps.mean("realization")
    chains = gaps.length.count("realization")
    for name in ("length", "mass"):
        spread = gaps[name].std("realization") / np.sqrt((chains - 1).where(chains > 1))
        means[f"{name}_error"] = np.hypot(spread.fillna(0), means[f"{name}_error"])
    return means.assign(chains=chains).where(chains > 0)


def time_averages(name: str) -> xr.Dataset:
    data = kept(name, joined(*sorted(path.stem for path in RESULTS.glob(f"{name}_*.nc"))))
    save(name, opspread.plot(data, "collapse"))
    averages = opspread.time_average(data)
    clean = averages.sel(disorder=0, realization=0, drop=True)
    show(f"{name}: time averages", opspread.disorder_mean(averages).drop_vars(["doubtful_error", "setup_id"]))
    show(f"{name}: the clean chain, with its own bars", clean[["length", "length_error", "mass", "mass_error"]])
    show(f"{name}: minus W = 0", mean_of(difference(averages.sel(disorder=slice(0.25, 1)), clean)))
    return data


def show_slopes(name: str, averages: xr.Dataset) -> None:
    shared = averages.isel(realization=slice(4))  # the first chains, which the long sizes have too
    slopes = {}
    for short, long in ((8, 12), (12, 16), (16, 20)):
        rise = difference(shared.sel(sites=long, drop=True), shared.sel(sites=short, drop=True))
        slopes[short] = rise / (long - short)
        show(f"{name}: slope from L = {short} to {long}", mean_of(slopes[short]))
    show(f"{name}: the last slope minus the first", mean_of(difference(slopes[16], slopes[8])))


def figure4() -> None:
    weak = time_averages("figure4").sel(disorder=slice(0, 2))
    averages = opspread.time_average(weak.sel(sites=slice(8, 20)))
    show_slopes("figure4", averages)

    dense = averages.sel(sites=16)
    mps = opspread.time_average(opspread.load(RESULTS / "weak_mps.nc").sel(sites=16))
    show("figure4: MPS minus typicality at L = 16", mean_of(difference(mps, dense)))
    few = opspread.time_average(weak.sel(sites=16, time=FEW_TIMES[16]))
    show("figure4: few times minus every time at L = 16", mean_of(difference(few, dense)))


def figure5() -> None:
    weak = time_averages("figure5").sel(disorder=slice(0, 2))
    show_slopes("figure5", opspread.time_average(weak))


def figure_a1() -> None:
    data = kept("figure_a1")
    save("figure_a1", opspread.plot(data))
    show("figure_a1: from 1e2 to 1e10", opspread.fit_log(data, start=1e2))


if __name__ == "__main__":
    figure1()
    figures2and3()
    figure4()
    figure5()
    figure_a1()
