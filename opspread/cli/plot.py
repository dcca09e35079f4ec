"""The command `plot`."""

from pathlib import Path
from typing import Annotated

import typer

import opspread
from opspread.base.errors import choose
from opspread.cli.options import option, warn_of_a_comma


def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, a solve or a sweep.")],
    kind: Annotated[
        str | None,
        option(
            "histograms, growth, light_cone, otoc, lattice, copies or collapse. Default: all that suit.", metavar="NAME"
        ),
    ] = None,
    variable: Annotated[str | None, option("What to show, such as mass or p_mass,p_width.", metavar="NAMES")] = None,
    fit: Annotated[str | None, option("Fit the growth to ln t between these times.", metavar="START[:STOP]")] = None,
    format: Annotated[str, option("png (the default), pdf or svg.", metavar="NAME")] = "png",
    csv: Annotated[bool, option("Also write the means as summary.csv.", name="--csv")] = False,
    out: Annotated[Path | None, option("Another folder for the files.", metavar="DIR")] = None,
) -> None:
    """Draw the figures that suit a result. They replace those drawn from it before."""
    from opspread.base.storage import new_file
    from opspread.report.averages import averaged
    from opspread.report.drawing.kinds import kind_for, kinds_for, layout_for
    from opspread.report.drawing.layouts import Request
    from opspread.report.figures import FORMATS, new_figure, save_figure

    suffix = choose("format", format, FORMATS)
    result = opspread.load(folder)
    if out is None:
        out = folder if folder.is_dir() else folder.parent
    variables = (variable or "").replace(",", " ").split()
    request = Request({"": result}, variables, fit=_parse_range(fit) if fit else None)

    asks_for_one_figure = kind or variable or fit
    kinds = [kind_for(request, kind)] if asks_for_one_figure else kinds_for(result)
    for name in kinds:
        figure = new_figure(layout_for(request, name))
        path = new_file(out / f"{name}.{suffix}", overwrite=True)
        save_figure(figure, path)
        print(path)
    if csv:
        path = out / "summary.csv"
        opspread.to_csv(averaged(result), path, overwrite=True)
        print(path)


def _parse_range(text: str) -> tuple[float, float | None]:
    from opspread.base.text import parse_number

    start_text, _, stop_text = text.partition(":")
    start = parse_number(start_text, "--fit")
    stop = parse_number(stop_text, "--fit") if stop_text else None
    warn_of_a_comma("--fit", start_text, start)
    if stop is not None:
        warn_of_a_comma("--fit", stop_text, stop)
    return start, stop
