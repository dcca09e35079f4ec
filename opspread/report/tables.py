"""A result as text: a table to read, JSON, or CSV."""

import csv
import io
import json
import math
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from opspread.base.errors import InputError, choose
from opspread.base.storage import new_file, write_bytes
from opspread.base.text import PathLike
from opspread.model.variables import AXES
from opspread.report.averages import disorder_mean

if TYPE_CHECKING:
    import xarray as xr

_HEADINGS = {  # the variables that a table shows, in order
    "length": "length",
    "raw_length": "raw",
    "reference_length": "same gates",
    "measured_length": "shots",
    "mass": "mass",
    "raw_mass": "raw",
    "reference_mass": "same gates",
    "measured_mass": "shots",
    "autocorrelation": "autocorr.",
    "magic": "magic",
    "tv_length": "TV(l)",
    "tv_mass": "TV(m)",
    "p_value": "p-value",
    "parity_violation": "odd parity",
    "qubits": "qubits",
    "two_qubit_gates": "two-qubit gates",
    "depth": "depth",
    "executions": "executions",
    "error_free_share": "error-free shots",
    "expected_error": "error bar",
    "trotter_error": "Trotter",
    "truncation_error": "truncation",
    "discarded_weight": "discarded",
    "bond_dimension": "bond",
    "doubtful": "doubtful",
    "realizations": "chains",
}
_MEANS = ("length", "mass", "measured_length", "measured_mass", "magic")
_TWO_DIGITS = ("tv_", "p_value", "parity", "trotter", "truncation", "discarded", "error_free", "expected", "doubtful")
_SWEEP_ROWS = 8  # times shown for each point of a sweep


def with_error(value: float, error: float) -> str:
    """A mean to the precision of its error.

    >>> with_error(1.23456, 0.0123), with_error(2.0, 0.0)
    ('1.235 ± 0.012', '2')
    """
    if not (math.isfinite(value) and 1e-12 < error < math.inf):
        return f"{value:.5g}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def show(result: "xr.Dataset", file: IO[str] | None = None) -> None:
    """Print the main columns of a run, a solve, a sweep or a cost."""
    console = Console(file=file, width=240, markup=False, emoji=False, highlight=False)
    console.print(_title(result), soft_wrap=True)
    console.print(_main_table(_sweep_summary(result) if "realization" in result.dims else result))
    if "p_length_error" in result and result.length.size == 1:
        console.print(_histogram_table(result.isel(time=0)))
    for note in _notes(result):
        console.print(note, soft_wrap=True)


def _table(*headings: str) -> Table:
    columns = (Column(heading, justify="right") for heading in headings)
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)


def _sweep_summary(result: "xr.Dataset") -> "xr.Dataset":
    times = np.unique(np.linspace(0, result.sizes["time"] - 1, _SWEEP_ROWS).round().astype(int))
    return disorder_mean(result[[name for name in (*_MEANS, "doubtful") if name in result]].isel(time=times))


def _main_table(result: "xr.Dataset") -> Table:
    columns: dict[Any, Any] = {name: each.values for name, each in result.data_vars.items()}
    hidden = ["magic"] * ("shots" in result) + ["doubtful"] * (not np.any(columns.get("doubtful", 0) > 0))
    names = [name for name in _HEADINGS if name in columns and name not in hidden]
    axes = [str(axis) for axis in result[names[0]].dims] if result.time.notnull().all() else []
    table = _table(*axes, *(_HEADINGS[name] for name in names))
    for place in np.argwhere(result[names[0]].notnull().values):
        cells = [_cell(axis, result[axis].values[index]) for axis, index in zip(axes, place, strict=False)]
        for name in names:
            value, errors = columns[name][*place], columns.get(f"{name}_error") if name in _MEANS else None
            cells.append(_cell(name, value) if errors is None else with_error(value, errors[*place]))
        table.add_row(*map(Text, cells))
    return table


def _histogram_table(result: "xr.Dataset") -> Table:
    table = _table("l or m", "P(l)", "P(m)")
    columns = [(result[name].values, result[f"{name}_error"].values) for name in ("p_length", "p_mass")]
    for size in np.flatnonzero(columns[0][0] + columns[1][0]):
        table.add_row(str(size), *(with_error(values[size], errors[size]) for values, errors in columns))
    return table


def _cell(name: str, value: Any) -> str:
    if isinstance(value, np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str | np.integer):
        return str(value)
    return "-" if np.isnan(value) else f"{value:.2g}" if name.startswith(_TWO_DIGITS) else f"{value:.5g}"


def _title(result: "xr.Dataset") -> str:
    names = ("model", "sites", "realizations", "operator", "backend", "method", "engine", "dt", "order", "seed")
    settings = {name: result.attrs[name] for name in names if np.ndim(result.attrs.get(name, [])) == 0}
    if np.ndim(result.attrs.get("model_seed", [])) == 0:
        settings.setdefault("seed", result.attrs["model_seed"])
    if "shots" in result and "realization" not in result.dims:
        settings["shots"] = " to ".join(map(str, sorted({int(result.shots.min()), int(result.shots.max())})))
    return ", ".join(
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {str(value)[:40]}"
        for name, value in settings.items()
    )


def _cost_notes(quote: "xr.Dataset") -> list[str]:
    executions, jobs, seconds = int(quote.executions.sum()), int(quote.jobs), float(quote.qpu_seconds)
    notes = [f"{executions:,} executions in {jobs} job{'s' * (jobs > 1)}: about {seconds:.0f} s of QPU time."]
    if most := quote.attrs.get("most_qpu_seconds"):
        notes[0] += f" It is capped at {most} s."
    if "instance" in quote.attrs:
        left = quote.attrs.get("seconds_left")
        room = "IBM names no time left" if left is None else f"{left:.0f} s left" + ", too little" * (left < seconds)
        notes.append(f"Instance {quote.attrs['instance']}, plan {quote.attrs['plan']}: {room}.")
    if (charged := quote.attrs.get("server_qpu_seconds")) is not None:
        price = "names no price" if np.isnan(charged) else f"puts the QPU time at {charged:.0f} s"
        notes.append(f"IBM's dry run accepts every job, and {price}.")
    return notes


def _notes(result: "xr.Dataset") -> list[str]:
    if "qpu_seconds" in result:
        return [*_cost_notes(result), *result.attrs.get("advice", "").splitlines()]
    if "tasks" in result.attrs:
        return ["{finished} of {tasks} tasks are finished, and {failed} failed.".format_map(result.attrs)]
    notes = [result.attrs["verdict"]] if "verdict" in result.attrs else []
    if "length_systematic" in result:
        most = float(result.length_systematic.max())
        notes.append(f"The error bars include the bias of mitigation, which is up to {most:.2g} in the length.")
    if "length_ensemble_error" in result:
        most = float(result.length_ensemble_error.max())
        notes.append(
            f"The bars are for these very chains. With the choice of chains, the length's is up to {most:.2g}."
        )
    return notes


def to_json(result: "xr.Dataset") -> str:
    """One object of every variable and coordinate, with null for NaN."""
    plain = {}
    for name, variable in result.variables.items():
        values = variable.values.astype(object)
        values[variable.isnull().values] = None
        plain[name] = values.tolist()
    return json.dumps(plain)


def to_csv(
    result: "xr.Dataset | xr.DataArray", path: PathLike, variables: list[str] | None = None, *, overwrite: bool = False
) -> None:
    """Write a row for each point of the axes. By default the columns are the variables with one number a time."""
    import xarray as xr

    data = result.to_dataset(name=result.name or "value") if isinstance(result, xr.DataArray) else result
    known = list(map(str, data.data_vars))
    if variables is None:
        variables = [name for name in known if AXES.keys().isdisjoint(data[name].dims)] or known
    names = [choose("variable", name, known) for name in ([variables] if isinstance(variables, str) else variables)]
    widest = max((data[name].dims for name in names), key=len)
    if any(not set(data[name].dims) <= set(widest) for name in names):
        raise InputError(f"The variables {', '.join(names)} have different axes. Write each to its own file.")
    frame = (data[names] if widest else data[names].expand_dims("row")).to_dataframe(widest or None).reset_index()
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_plain_cell, frame.columns))
    writer.writerows(map(_as_plain_cell, row) for row in frame.itertuples(index=False))
    write_bytes(new_file(path, overwrite=overwrite), text.getvalue().encode())


def _as_plain_cell(cell: Any) -> Any:
    """A cell that no spreadsheet takes for a formula; NaN becomes an empty one."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return cell if cell == cell else ""
