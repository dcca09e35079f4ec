"""The text on a figure, in matplotlib's markup."""

import re
from typing import TYPE_CHECKING

from matplotlib.mathtext import MathTextParser

from opspread.model.origins import CHAIN_COUNT, SHOTS, SOURCE
from opspread.report.wording import methods, parameter_value, solver_label

if TYPE_CHECKING:
    import xarray as xr

SAME_GATES = "same gates, no noise"

_SYMBOLS = {
    "sites": "$L$",
    "disorder": "$W$",
    "delta": r"$\Delta$",
    "hopping": "$J$",
    "transverse": "$h_x$",
    "kappa": r"$\kappa$",
}
_QUANTITIES = {
    "length": "mean length",
    "mass": "mean mass",
    "entanglement": "integrated entanglement",
    "magic": "operator magic",
    "density": "chance of a non-identity",
    "otoc": "OTOC",
    "p_length": "$P(l)$",
    "p_mass": "$P(m)$",
    "p_width": "$P(w)$",
    "p_left": r"$P_\mathrm{left}(l)$",
}
_BINS = {"p_length": "length $l$", "p_mass": "mass $m$", "p_width": "width $w$", "p_left": "leftmost site $l$"}
_FORMULA = re.compile(r"((?<!\\)\$(?!\s)[^$]+(?<![\s\\])\$(?!\d))")


def as_typed(text: object) -> str:
    r"""A user's text. A formula between dollar signs is typeset, and any other dollar sign stays one.

    >>> print(as_typed(r"$\Delta$ for $5 or $6"))
    $\Delta$ for \$5 or \$6
    """
    pieces = _FORMULA.split(str(text))
    typed = "".join(piece if _is_formula(piece) else re.sub(r"(?<!\\)\$", r"\\$", piece) for piece in pieces)
    return "${}$" + typed if typed.startswith("_") else typed  # A legend leaves out what starts with an underscore.


def _is_formula(piece: str) -> bool:
    try:
        return bool(_FORMULA.fullmatch(piece) and MathTextParser("path").parse(piece))
    except ValueError:
        return False


def axis_name(data: "xr.Dataset", axis: str) -> str:
    """The paper's symbol for a parameter of a built-in model. Those of a user's model keep their names."""
    if axis == "time":
        return "time $t$"
    return _SYMBOLS[axis] if axis in _SYMBOLS and data.attrs.get("model") in ("xxz", "lbit") else as_typed(axis)


def caption(data: "xr.Dataset", axis: str) -> str:
    """The one point that `data` has on an axis."""
    value = data[axis].item()
    if axis == "solver" and isinstance(value, str):
        return as_typed(solver_label(value))
    return f"{axis_name(data, axis)} = {as_typed(parameter_value(value))}"


def quantity(name: str) -> str:
    return _QUANTITIES.get(name) or as_typed(name)


def bins(name: str) -> str:
    return _BINS.get(name, "site")


def source(data: "xr.Dataset") -> str:
    """The label of computed values that have no other."""
    return joined(methods(data).item(), chains(data))


def chains(data: "xr.Dataset") -> str:
    if "realizations" not in data:
        marks = [each.attrs for each in data.data_vars.values()]
        is_run_on_a_list = any(mark.get(SOURCE) == SHOTS.name and mark.get(CHAIN_COUNT, 1) > 1 for mark in marks)
        return "bars without the choice of chains" if is_run_on_a_list else ""
    counts = data.realizations.values[data.realizations.values > 0]
    if not counts.size or counts.max() == 1:
        return ""
    fewest, most = counts.min(), counts.max()
    return f"mean of {most} chains" if fewest == most else f"mean of {fewest} to {most} chains"


def joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))
