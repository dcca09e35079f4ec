"""The commands that need no shots: solve, sweep and plot."""

from pathlib import Path
from typing import Annotated, Any

import typer

import opspread
from opspread.base.errors import InputError, choose
from opspread.cli import options as shared
from opspread.cli.options import given, numeric, option, takes_model
from opspread.cli.printing import report, say


@takes_model
def solve(
    model: Any,
    seed: int,
    times: shared.Times,
    operator: shared.Operator = None,
    method: Annotated[str, option("auto (the default), mps or ed.")] = "auto",
    observables: Annotated[
        str | None, option("all, or some of p_width, density, autocorrelation, entropy, renyi2, magic.")
    ] = None,
    dt: Annotated[float | None, numeric("The largest step. Default: from the model.", "MPS")] = None,
    order: Annotated[int | None, numeric("Of the splitting: 1, 2 or 4. Default: 4.", "MPS")] = None,
    max_bond: Annotated[int | None, numeric("The largest bond dimension. Default: 64 to 256.", "MPS")] = None,
    cutoff: Annotated[float | None, numeric("The most weight that one truncation drops.", "MPS")] = None,
    check: Annotated[bool | None, option("Measure the Trotter and truncation errors.", "MPS", name="--check")] = None,
    engine: Annotated[str | None, option("u1, real or quimb. Default: the fastest.", "MPS")] = None,
    samples: Annotated[int | None, numeric("Strings drawn for the magic. Default: 10000.", "MPS")] = None,
    out: shared.Out = None,
    overwrite: shared.Overwrite = False,
    json: shared.Json = False,
) -> None:
    """Compute the exact distributions."""
    from opspread.experiment.run_folder import output_folder, save
    from opspread.reference.methods import METHOD_NAMES

    name = choose("method", method, METHOD_NAMES)
    mps = given(dt=dt, order=order, max_bond=max_bond, cutoff=cutoff, check=check, engine=engine, samples=samples)
    if mps and name == "ed":
        raise InputError(f"--{next(iter(mps)).replace('_', '-')} is a setting of the MPS, not of --method ed.")
    folder = out and output_folder(out, overwrite=overwrite)
    result = opspread.solve(
        model, times, operator, method=opspread.MPS(**mps) if mps else name, observables=observables
    )
    if folder:
        save(folder, result, overwrite=overwrite)
    report(result, json, out)


def sweep(
    study: Annotated[str, typer.Argument(help="A TOML file, or figure1 to figure5 or figure_a1 of the paper.")],
    out: Annotated[Path, option("The folder. The same command carries on in it.", metavar="DIR")],
    workers: Annotated[int | None, numeric("Local processes. Default: one a core.")] = None,
    scheduler: Annotated[str | None, option("A Dask scheduler to use instead.", metavar="ADDRESS")] = None,
    realizations: Annotated[int | None, numeric("In place of the study's own number.")] = None,
    json: shared.Json = False,
) -> None:
    """Average over disorder on a grid of parameters."""
    from opspread.sweeps.study_file import read_study

    reading = read_study(study, realizations)
    say(reading.describe(study))
    try:
        result = opspread.sweep(reading.value, out, workers=workers, scheduler=scheduler, realizations=realizations)
    except (KeyboardInterrupt, OSError):
        say(f"Stopped. What has finished is kept in {out}, and the same command carries on.")
        raise
    report(result, json, out)
    if result.attrs["failed"]:
        raise typer.Exit(1)


def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, a solve or a sweep.")],
    kind: Annotated[str | None, option("histograms, growth, light_cone or collapse. Default: all that suit.")] = None,
    format: Annotated[str, option("png (the default) or pdf.")] = "png",
    csv: Annotated[bool, option("Also write the means as summary.csv.", name="--csv")] = False,
    out: Annotated[Path | None, option("Another folder for the files.", metavar="DIR")] = None,
) -> None:
    """Draw the figures that suit a result. They replace those drawn from it before."""
    from opspread.base.storage import new_file
    from opspread.report.figures import KINDS, kinds_for, save_figure

    suffix, result = choose("format", format, ("png", "pdf")), opspread.load(folder)
    target = out or (folder if folder.is_dir() else folder.parent)
    for name in [choose("kind", kind, KINDS)] if kind else kinds_for(result):
        save_figure(opspread.plot(result, name), path := new_file(target / f"{name}.{suffix}", overwrite=True))
        print(path)
    if csv:
        means = opspread.disorder_mean(result) if "realization" in result.dims else result
        opspread.to_csv(means, target / "summary.csv", overwrite=True)
        print(target / "summary.csv")
