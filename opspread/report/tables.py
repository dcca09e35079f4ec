"""A result as text: tables to read, JSON, or CSV."""

import csv
import io
import json
import sys
import textwrap
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from opspread.base.errors import InputError, choose
from opspread.base.storage import new_file, write_bytes
from opspread.base.text import PathLike
from opspread.model.origins import LABELS, STATES_ID
from opspread.model.variables import AXES, BY_COPY, FLAGS
from opspread.report.averages import disorder_mean
from opspread.report.columns import WIDTH, Column, tables
from opspread.report.ensembles import Results, as_dataset, make_room
from opspread.report.wording import methods, parameter_value, with_error

if TYPE_CHECKING:
    import xarray as xr

_GROUPS = [  # the headings of the variables that are shown: what matters most comes first, and a group stays together
    {"length": "length", "raw_length": "raw", "reference_length": "same gates", "measured_length": "shots"},
    {"mass": "mass", "raw_mass": "raw", "reference_mass": "same gates", "measured_mass": "shots"},
    {"method": "method"},
    {"realizations": "chains"},
    {"autocorrelation": "autocorr."},
    {"magic": "magic"},
    {"expected_error": "error bar", "error_free_share": "error-free"},
    {"p_value": "p-value"},
    {"trotter_error": "Trotter", "truncation_error": "truncation"},
    {"window_error": "window error", "reference_window_error": "window error", "window_sites": "window"},
    {"tv_length": "TV(l)", "tv_mass": "TV(m)"},
    {"noise_ratio": "noise ratio"},
    {"parity_violation": "odd parity"},
    {"discarded_weight": "discarded", "bond_dimension": "bond"},
    {"executions": "executions"},
    {
        "shot_seconds": "seconds",
        "signal_shots": "signal",
        "calibration_shots": "calibration",
        "folded_signal_shots": "folded signal",
        "folded_calibration_shots": "folded calibration",
    },
    {"qubits": "qubits", "two_qubit_gates": "two-qubit gates", "depth": "depth"},
]
_MEANS = ("length", "mass", "measured_length", "measured_mass", "magic", "autocorrelation")
_WITH_BARS = (*_MEANS, "reference_length", "reference_mass")
_IN_FULL = {*_GROUPS[0], *_GROUPS[1], *_MEANS, "bond_dimension", "window_sites"}
_HISTOGRAMS = {"p_length": "P(l)", "p_mass": "P(m)"}
_SWEEP_ROWS = 8  # times shown for each point of a sweep


def show(result: "xr.Dataset", file: IO[str] | None = None) -> None:
    """Print the main columns of a run, a solve, a sweep or a cost, within 80 columns."""
    file = file or sys.stdout
    sign = "±" if "±".encode(getattr(file, "encoding", None) or "utf-8", "ignore") else "+/-"
    lines = [*_title(result), *_main_tables(_summary(result), sign)]
    has_bars = any(f"{name}_error" in result for name in _HISTOGRAMS)
    if has_bars and result.length.shape == (1,):
        lines += _histogram_table(result.isel(time=0), sign)
    notes = [line for note in _notes(result) for line in textwrap.wrap(note, WIDTH, break_on_hyphens=False)]
    if notes:
        lines += ["", *notes]
    print(*lines, sep="\n", file=file)


def _summary(result: "xr.Dataset") -> "xr.Dataset":
    """What the rows show: some times of a disorder mean, and the method wherever the title does not settle it."""
    summary = result
    if "realization" in result.dims:
        result = result.isel(time=np.unique(np.linspace(0, result.sizes["time"] - 1, _SWEEP_ROWS).round().astype(int)))
        shown = (*_MEANS, *FLAGS, "window_error", "trotter_error", "truncation_error")
        needed = {name + suffix for name in shown for suffix in ("", "_error", "_systematic")} | set(LABELS)
        summary = disorder_mean(result[[name for name in result.data_vars if name in needed]])
        if (summary.realizations.where(summary.length.notnull()) < result.sizes["realization"]).sum() == 0:
            summary = summary.drop_vars("realizations")  # The note under the table gives their number.
    if any(name in result for name in ("solved_by", "window_sites", STATES_ID)):
        used = methods(result, over=("realization",))
        kinds = set(used.values[summary.length.notnull().transpose(*used.dims).values])
        if ("solver" not in result.dims and len(kinds) > 1) or (kinds - {"exact", "MPS"} and "solved_by" in result):
            summary = summary.assign(method=used)
    if STATES_ID in summary and "bond_dimension" in summary:
        summary = summary.assign(bond_dimension=summary.bond_dimension.where(~(summary[STATES_ID] > 0)))
    if "window_sites" in summary:
        windowed = summary.window_sites > 0
        summary = summary.assign(
            {n: summary[n].where(windowed) for n in ("window_sites", "window_error") if n in summary}
        )
    return summary


def _main_tables(result: "xr.Dataset", sign: str) -> list[str]:
    hidden = ["magic"] if "shots" in result else []
    groups = [{name: group[name] for name in group if name in result and name not in hidden} for group in _GROUPS]
    groups = [group for group in groups if group]
    first = result[next(iter(groups[0]))]
    places = np.nonzero(first.notnull().values if "length" in result else np.ones(first.shape))

    def values(name: str) -> Any:
        return result[name].transpose(*first.dims).values[places]

    def column(name: str, heading: str) -> Column:
        if name in _WITH_BARS and f"{name}_error" in result:
            return Column(heading, _with_errors(values(name), values(f"{name}_error"), sign))
        return Column(heading, [_cell(name, value) for value in values(name)])

    axes = [
        Column(str(axis), [parameter_value(value) for value in result[axis].values[indices]])
        for axis, indices in zip(first.dims, places, strict=True)
        if axis != "time" or result.time.notnull().all()
    ]
    warnings = [column(name, name.replace("_", " ")) for name in FLAGS if name in result and (result[name] > 0).any()]
    return tables(axes, [[column(*each) for each in group.items()] for group in groups], warnings)


def _histogram_table(result: "xr.Dataset", sign: str) -> list[str]:
    headings = {name: heading for name, heading in _HISTOGRAMS.items() if f"{name}_error" in result}
    sizes = np.flatnonzero(np.sum([result[name].values for name in headings], axis=0))
    columns = [
        Column(heading, _with_errors(result[name].values[sizes], result[f"{name}_error"].values[sizes], sign))
        for name, heading in headings.items()
    ]
    return tables([Column("l or m", list(map(str, sizes)))], [columns], [])


def _with_errors(values: Any, errors: Any, sign: str) -> list[str]:
    return [
        "-" if np.isnan(value) else with_error(value, error).replace("±", sign)
        for value, error in zip(values, errors, strict=True)
    ]


def _cell(name: str, value: Any) -> str:
    if isinstance(value, np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str | np.integer):
        return str(value)
    if np.isnan(value):
        return "-"
    if name in FLAGS:
        return f"{value:.0%}"
    if name == "shot_seconds":
        return f"{value:.1f}"
    return f"{value:.5g}" if name in _IN_FULL else f"{value:.2g}"


def _title(result: "xr.Dataset") -> list[str]:
    names = ["model", "sites", "realizations", "operator", "backend", "noise_scale", "scatter"]
    names += ["method", "engine", "dt", "order", "seed"]
    settings = {name: result.attrs[name] for name in names if np.ndim(result.attrs.get(name, [])) == 0}
    protocol = result.attrs.get("protocol", result.attrs.get("circuit_protocol", "bell"))
    if protocol != "bell":
        settings["protocol"] = protocol
    if np.ndim(result.attrs.get("model_seed", [])) == 0:
        settings.setdefault("seed", result.attrs["model_seed"])
    for name, default in (("delta", 1), ("hopping", 1), ("transverse", 0)):
        coupling = result.attrs.get(name, default)
        if np.ndim(coupling) == 0 and coupling != default:
            settings[name] = coupling
    if "solved_by" in result and "solver" not in result.dims:
        settings["method"] = " or ".join(sorted(set(result.solved_by.values.flat) - {""})) or "none yet"
    if "copies" in result and result.copies.ndim == 0:
        settings["copies"] = result.copies.item()
    if "shots" in result and "realization" not in result.dims:
        settings["shots"] = " to ".join(map(str, sorted({int(result.shots.min()), int(result.shots.max())})))
    items = (
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {textwrap.shorten(str(value), 60)}"
        for name, value in settings.items()
    )
    unbroken = ", ".join(item.replace(" ", "\0") for item in items)  # A line ends between settings only.
    return [line.replace("\0", " ") for line in textwrap.wrap(unbroken, WIDTH, break_on_hyphens=False)]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"


def _cost_notes(quote: "xr.Dataset") -> list[str]:
    executions, jobs, seconds = int(quote.executions.sum()), int(quote.jobs), float(quote.qpu_seconds)
    notes = [f"{executions:,} executions in {_counted(jobs, 'job')}: about {seconds:.0f} s of QPU time."]
    most = quote.attrs.get("most_qpu_seconds")
    if most:
        notes[0] += f" It is capped at {most} s."
    if "instance" in quote.attrs:
        left = quote.attrs.get("seconds_left")
        room = "IBM names no time left" if left is None else f"{left:.0f} s left"
        if left is not None and left < seconds:
            room += ", too little"
        notes.append(f"Instance {quote.attrs['instance']}, plan {quote.attrs['plan']}: {room}.")
    charged = quote.attrs.get("server_qpu_seconds")
    if charged is not None:
        price = "names no price" if np.isnan(charged) else f"puts the QPU time at {charged:.0f} s"
        notes.append(f"IBM's dry run accepts every job, and {price}.")
    return notes


def _notes(result: "xr.Dataset") -> list[str]:
    if "qpu_seconds" in result:
        return [*_cost_notes(result), *result.attrs.get("advice", "").splitlines()]
    notes = [result.attrs["verdict"]] if "verdict" in result.attrs else []
    count = result.sizes.get("realization")
    if count:
        times = f", at {_SWEEP_ROWS} of the {result.sizes['time']} times" if result.sizes["time"] > _SWEEP_ROWS else ""
        fewer = "up to " if result.length.isnull().any() else ""
        notes.append(f"The table shows means over {fewer}{_counted(count, 'chain')}{times}.")
    if "tasks" in result.attrs:
        notes.append("{finished} of {tasks} tasks are finished, and {failed} failed.".format_map(result.attrs))
    if "length_systematic" in result:
        most = float(result.length_systematic.max())
        bias = "the time step's error" if STATES_ID in result else "the bias of mitigation"
        notes.append(f"The error bars include {bias}, which is up to {most:.2g} in the length.")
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


def to_csv(result: Results, path: PathLike, variables: list[str] | None = None, *, overwrite: bool = False) -> None:
    """Write a result as a CSV file, with a row for each point of its axes. A missing value is an empty cell.

    Args:
        result: The result of a solve, a run or a sweep, an average of one, or a list of the results of single chains.
        path: The file to write. Its folder is made if need be.
        variables: The names of the columns, which follow those of the axes. By default they are the variables that have
            one number for each time, so a distribution such as `p_length` must be named.
        overwrite: Whether to replace a file that exists.

    Raises:
        InputError: If a variable is unknown, the variables have different axes, or the file exists.

    Examples:
        >>> import opspread
        >>> from pathlib import Path
        >>> result = opspread.solve(opspread.XXZ([0.3, -1.2, 0.8]), [1, 2])
        >>> opspread.to_csv(result.round(4), "lengths.csv", ["length"])
        >>> lines = Path("lengths.csv").read_text().splitlines()
        >>> lines[0], lines[-1]
        ('time,length', '2.0,1.7668')
    """
    data = as_dataset(result)
    known = list(map(str, data.data_vars))
    if variables is None:
        quantities = [name for name in known if name not in (*LABELS, "largest_coupling")] or known
        scalars = [name for name in quantities if AXES.keys().isdisjoint(data[name].dims) and name not in BY_COPY]
        variables = scalars or quantities
    names = [choose("variable", name, known) for name in ([variables] if isinstance(variables, str) else variables)]
    widest = max((data[name].dims for name in names), key=len)
    if any(not set(data[name].dims) <= set(widest) for name in names):
        raise InputError(f"The variables {', '.join(names)} have different axes. Write each to its own file.")
    frame = (
        (data[names] if widest else make_room(data[names], ["row"]).expand_dims("row"))
        .to_dataframe(widest or None)
        .reset_index()
    )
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
