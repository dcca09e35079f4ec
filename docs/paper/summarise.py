"""Reduce the paper's sweeps to the data and figures in this folder, and print the numbers that paper.md quotes.

python docs/paper/summarise.py RESULTS      where RESULTS holds the folders figure1, ..., figure_a1
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import opspread
from opspread.base.storage import write_dataset

HERE = Path(__file__).parent


def summary(folder: Path) -> xr.Dataset:
    """Each chain's means, without its histograms."""
    result = opspread.load(folder)
    if "renyi2" in result:
        result["entanglement"] = opspread.integrated_entanglement(result)
    names = ["length"] if result.attrs["model"] == "lbit" else ["entanglement", "length", "mass", "doubtful"]
    small = result[[name for name in names if name in result]].astype(np.float32).dropna("realization", how="all")
    write_dataset(HERE / f"{folder.name}.nc", small)
    if "solver" in small.dims:  # the two can be compared only on the chains that both have solved
        shared = small.isel(realization=small.length.isel(time=0).notnull().all(["solver", "disorder"]).values)
        opspread.plot(shared).savefig(HERE / f"{folder.name}_mps.png", dpi=110)
    opspread.plot(small.sel(solver="ed") if "solver" in small.dims else small).savefig(
        HERE / f"{folder.name}.png", dpi=110
    )
    return small


def show(title: str, data: xr.Dataset) -> None:
    print(f"\n{title}\n{data.drop_vars('time', errors='ignore').to_dataframe().round(3).to_string()}")


def growth(name: str, data: xr.Dataset) -> None:
    for variable in ("entanglement", "length", "mass"):
        show(f"{name}: {variable} against ln t, from 10", opspread.fit_log(data, variable, start=10))
    show(f"{name}: share of doubtful chains at the end", data[["doubtful"]].isel(time=-1).mean("realization"))


def main(results: Path) -> None:
    one, two, three, four, five, lbits = (summary(results / f"figure{name}") for name in (1, 2, 3, 4, 5, "_a1"))
    for start, stop in ((10, 1e3), (1e3, 1e5)):
        show(f"figure1: ED from {start:g} to {stop:g}", opspread.fit_log(one.sel(solver="ed"), start=start, stop=stop))
    for time in (10, 100, 464):
        both = one.sel(time=time, method="nearest").dropna("realization", subset=["length"])
        mps, ed = both.sel(solver="mps", drop=True), both.sel(solver="ed", drop=True)
        gaps = xr.Dataset({"length": mps.length - ed.length, "ed": ed.length, "doubtful": mps.doubtful})
        show(f"figure1: MPS minus ED on the same chains, t = {time}", opspread.disorder_mean(gaps))
    free = {"sites": 20, "disorder": 6.5, "delta": 0, "times": "log:10:1e5:41", "realizations": 200, "seed": 1}
    with tempfile.TemporaryDirectory() as folder:
        show("Free chains, in closed form", opspread.fit_log(opspread.sweep(free, folder)).expand_dims("fit"))
    growth("figure2", two)
    growth("figure3", three)
    for name, data in (("figure4", four), ("figure5", five)):
        averages = opspread.time_average(data)
        averages["peak"] = averages.mass - averages.mass.sel(disorder=0)
        show(f"{name}: time averages", opspread.disorder_mean(averages))
    show("figure_a1: from 1e2 to 1e10", opspread.fit_log(lbits, start=1e2))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
