"""What a figure is asked to show, and the panels that it then has."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from matplotlib.axes import Axes

from opspread.base.errors import choose

if TYPE_CHECKING:
    import xarray as xr

DISTRIBUTIONS = ("p_length", "p_mass", "p_width", "p_left")
FORMS = ("", "raw_", "reference_", "measured_")
"""The prefixes under which a result can hold one quantity."""

MOST_PANELS = 4
MOST_CURVES = 16

Panel = Callable[[Axes], Any]
"""Draws into the Axes. A heat map returns its mesh, for the colour bar."""

Name = TypeVar("Name")


@dataclass(frozen=True)
class Request:
    """The results to draw, and the user's wishes."""

    results: dict[str, "xr.Dataset"]  # by their labels; a lone one may have the label ""
    variables: Sequence[str] = ()
    room: int | None = None  # the number of Axes, where they are the user's
    fit: tuple[float, float | None] | None = None
    colour: Any = None


@dataclass(frozen=True)
class Layout:
    """A grid of panels that are ready to be drawn."""

    rows: Sequence[Sequence[Panel]]
    panel_width: float  # inches
    panel_height: float
    shares_y: bool = False
    colour_bar: dict[str, Any] | None = None  # the options of matplotlib's `colorbar`
    legend_by_column: bool = False

    @property
    def panels(self) -> list[Panel]:
        return [panel for row in self.rows for panel in row]


def common_to_all(lists: Iterable[list[Name]]) -> list[Name]:
    """The names that every list has, in the order of the first."""
    first, *others = lists
    return [name for name in first if all(name in other for other in others)]


def held_by_all(request: Request, names: Sequence[str]) -> list[str]:
    """Those of `names` that every result has."""
    results = request.results.values()
    return [name for name in names if all(name in data for data in results)]


def choose_variables(request: Request, known: list[str], default: Sequence[str]) -> list[str]:
    """The variables asked for, or else those of `default` that are known. "mass" may stand for "p_mass"."""
    if not request.variables:
        return [name for name in default if name in known]
    chosen = []
    for name in request.variables:
        if name in known:
            chosen.append(name)
        elif f"p_{name}" in known:
            chosen.append(f"p_{name}")
        else:
            chosen.append(choose("variable for this figure", name, known))
    return chosen


def fit_to_rows(request: Request, names: list[str]) -> list[str]:
    """The variables that get a row each. An odd number of Axes cannot hold two rows, and so shows only the first."""
    has_odd_room = request.room is not None and request.room % 2 == 1
    if has_odd_room and not request.variables:
        return names[:1]
    return names
