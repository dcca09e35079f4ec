"""Colours, lines and symbols that keep each curve visible beside the others."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.typing import LineStyleType

from opspread.report.drawing.origins import is_run
from opspread.report.drawing.slices import Slice

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#555555")
LINES: tuple[LineStyleType, ...] = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "p", "<")

# The colours of a run that is drawn by itself.
REFERENCE = "#6c8cad"
RAW = "#8a8a8a"
MEASURED = "#b5312c"

NEUTRAL = "#444444"  # for marks that belong to no one curve


class Curve(Line2D):
    """A line of data, which a later one must not hide."""


@dataclass(frozen=True)
class Style:
    """How one curve looks."""

    label: str
    colour: Any
    line: LineStyleType = "-"
    turn: int = 0  # its place among the curves on the Axes
    crowd: int = 1  # their number

    @property
    def marker(self) -> str:
        return MARKERS[self.turn % len(MARKERS)]


def assign_styles(ax: Axes, slices: list[Slice], users_colour: Any) -> list[Style]:
    """Colour follows the longest axis, and the line the rest. What the Axes hold already keeps its colour."""
    earlier = _count_curves(ax)
    crowd = earlier + len(slices)
    palette = _unused_colours(ax) or list(COLOURS)

    colour_numbers: dict[str, int] = {}
    line_numbers: dict[tuple[str, ...], int] = {}
    styles = []
    for turn, part in enumerate(slices, earlier):
        told_by_colour = part.captions[0] if part.captions else part.label
        told_by_line = (part.label, *part.captions[1:])
        colour_number = colour_numbers.setdefault(told_by_colour, len(colour_numbers))
        line_number = line_numbers.setdefault(told_by_line, len(line_numbers))
        line_number += colour_number // len(palette)  # Once the colours repeat, the line tells curves apart.
        if users_colour or not part.captions:
            line_number = turn

        if users_colour:
            colour = users_colour
        elif crowd == 1 and is_run(part.data):
            colour = MEASURED
        else:
            colour = palette[colour_number % len(palette)]
        styles.append(Style(part.name, colour, LINES[line_number % len(LINES)], turn, crowd))
    return styles


def _count_curves(ax: Axes) -> int:
    """The curves that the Axes hold. Dots without any curve count as one."""
    curves = [line for line in ax.lines if isinstance(line, Curve)]
    if not curves and ax.containers:
        return 1
    return len(curves)


def _unused_colours(ax: Axes) -> list[str]:
    taken = [line.get_color() for line in ax.lines if isinstance(line.get_color(), str)]
    return [colour for colour in COLOURS if colour not in taken]
