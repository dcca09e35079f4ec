"""`plot`: a figure of a result, of several, or of the one that a folder holds."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, overload

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_hex
from matplotlib.figure import Figure

from opspread.api.load import load
from opspread.base.errors import InputError, shown
from opspread.base.limits import real
from opspread.base.text import PathLike
from opspread.report.drawing.kinds import layout_for
from opspread.report.drawing.layouts import Request
from opspread.report.ensembles import as_dataset
from opspread.report.figures import ShownOnce, draw_into, new_figure
from opspread.report.labels import as_typed

if TYPE_CHECKING:
    import xarray as xr

_Result: TypeAlias = "xr.Dataset | xr.DataArray | PathLike | Sequence[xr.Dataset | xr.DataArray | PathLike]"
_Results: TypeAlias = "_Result | Mapping[Any, _Result]"


@overload
def plot(result: _Results, kind: str | None = None, *, ax: None = None, **options: Any) -> Figure: ...
@overload
def plot(result: _Results, kind: str | None = None, *, ax: Any, **options: Any) -> Any: ...
def plot(  # type: ignore[misc]
    result: _Results,
    kind: str | None = None,
    *,
    ax: Any = None,
    variable: str | Sequence[str] | None = None,
    label: str | None = None,
    color: Any = None,
    fit: bool | tuple[float, float | None] = False,
) -> Any:
    """Draw a result, or compare several, with their error bars and marks on doubtful points.

    Args:
        result: A result, one variable of it as an array, or its folder. A list holds the chains of one ensemble,
            whose mean is drawn. A dict compares its values, with its keys as their labels.
        kind: `"histograms"`, `"growth"` (against time), the heat maps `"light_cone"` and `"otoc"`, `"lattice"`
            (the density or an OTOC on the graph of a model that is no chain), `"copies"` (the copies of a run or of
            its quote on the map of the device), or `"collapse"` (time averages over ln L,
            which need several `sites`). By default it is the one that suits the result best.
        ax: One matplotlib Axes to draw into, or several. A single one shows the mean length, or P(l) at the last
            time. By default a new pyplot figure is made.
        variable: What to show instead of the default, such as `"mass"` or `["p_mass", "p_width"]`.
        label: The result's name in the legend, for several calls that draw into the same Axes.
        color: The result's colour, in any form that matplotlib knows.
        fit: Whether to add the line of `fit_log` to the growth. `True` fits all times, and `(start, stop)` those
            between the two, where `stop` may be None.

    Returns:
        The new figure, or `ax` if that was given.

    Raises:
        InputError: If the result lacks the data for this kind of figure or this variable, if a list is not one
            ensemble, or if the number of Axes does not match the number of panels.

    Examples:
        >>> import matplotlib.pyplot as plt
        >>> import opspread
        >>> result = opspread.solve(opspread.XXZ([0.9, -0.4, 0.2]), [1, 2, 4])
        >>> figure = opspread.plot(result, "growth")
        >>> [ax.get_ylabel() for ax in figure.axes]
        ['mean length', 'mean mass']
        >>> plt.close(figure)
    """
    axes = None if ax is None else _as_axes(ax)
    if color is not None and not is_color_like(color):
        raise InputError(f"color must be one that matplotlib knows, not {shown(color)}.")
    request = Request(
        results=_open_by_label(result, label),
        variables=_as_variables(variable),
        room=None if axes is None else len(axes),
        fit=_as_range(fit),
        colour=None if color is None else to_hex(color),
    )
    layout = layout_for(request, kind)
    if axes is not None:
        draw_into(layout, axes)
        return ax
    import matplotlib.pyplot as plt

    return new_figure(layout, make=partial(plt.figure, FigureClass=ShownOnce))


def _open_by_label(result: Any, label: str | None) -> dict[str, "xr.Dataset"]:
    import xarray as xr

    is_comparison = isinstance(result, Mapping) and not isinstance(result, xr.Dataset)
    if not is_comparison:
        text = "" if label is None else as_typed(label)
        return {text: _open_ensemble(result)}
    if label is not None:
        raise InputError("The keys of a dict of results are their labels, so leave `label` out.")
    if not result:
        raise InputError("The dict of results is empty. Give at least one.")
    return {as_typed(key): _open_ensemble(value) for key, value in result.items()}


def _open_ensemble(result: Any) -> "xr.Dataset":
    """One result, or a list of them as the chains of one. A folder may stand for any of them."""
    if isinstance(result, list | tuple | Iterator):
        return as_dataset([_load_if_path(chain) for chain in result])
    return as_dataset(_load_if_path(result))


def _load_if_path(result: Any) -> Any:
    return load(result) if isinstance(result, str | os.PathLike) else result


def _as_axes(ax: Any) -> list[Axes]:
    grid = list(ax) if isinstance(ax, Iterator) else ax
    axes = list(np.array(grid, dtype=object).flat)
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise InputError(f"ax must be a matplotlib Axes or a list or array of them, not {shown(ax)}.")
    return axes


def _as_variables(variable: Any) -> list[str]:
    if variable is None:
        return []
    if isinstance(variable, str):
        return variable.replace(",", " ").split()
    is_list_of_names = isinstance(variable, list | tuple) and all(isinstance(name, str) for name in variable)
    if not is_list_of_names:
        raise InputError(f"variable must be a name or a list of names, not {shown(variable)}.")
    return list(variable)


def _as_range(fit: Any) -> tuple[float, float | None] | None:
    if fit is None or isinstance(fit, bool | np.bool_):
        return (0.0, None) if fit else None
    if not isinstance(fit, list | tuple) or len(fit) != 2:
        raise InputError(f"fit must be True or two times, as in (10, 1000) or (10, None), not {shown(fit)}.")
    start = real("The start of the fit", fit[0])
    stop = None if fit[1] is None else real("The end of the fit", fit[1])
    return start, stop
