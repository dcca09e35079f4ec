"""The one sequence of gates for V = exp(+iHt) that circuits and the MPS both follow.

A time t takes whole steps of dt and then one shorter step, so every time is hit exactly, and the gates
for one time do not depend on which others were asked for.
"""

import math
from collections.abc import Iterator
from itertools import chain, repeat
from numbers import Real

from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_STEPS, positive, scalar
from opspread.model.chains import XXZ, Hamiltonian, LBit, terms_of
from opspread.model.floquet import Floquet
from opspread.model.gates import Gate
from opspread.model.splitting import ProductFormula

_ROUNDING = 1e-12  # A time within this share of a whole number of steps is that number of steps.


def check_order(order: int) -> int:
    """The order of a product formula as an int, if it is 1, 2 or 4."""
    value = scalar(order)
    if isinstance(value, bool) or not isinstance(value, Real) or value not in (1, 2, 4):
        raise InputError(f"order must be 1, 2 or 4, not {shown(order)}.")
    return round(float(value))


class Schedule:
    """Gates in the order in which they act: `first`, then `later` for each further step, then `closing`.

    A step leaves out its last layer, which merges into the step that follows or into the closing gates.
    """

    dt: float
    first: list[Gate]
    later: list[Gate]

    def steps(self, time: float) -> int:
        """The number of whole steps within `time`."""
        steps = time / self.dt * (1 + _ROUNDING)
        if steps >= MAX_STEPS + 1:
            raise InputError(
                f"Time {time:g} in steps of {self.dt:g} is {steps:.3g} steps, over the limit of {MAX_STEPS:,}. "
                "Take larger steps or earlier times; exact diagonalisation reaches any time on a short chain."
            )
        return math.floor(steps)

    def closing(self, time: float) -> list[Gate]:
        """The gates that lead from the last whole step to `time`."""
        return []

    def gates(self, time: float) -> Iterator[Gate]:
        """All the gates from 0 to `time`."""
        steps = self.steps(time)
        first = self.first if steps else []
        later = chain.from_iterable(repeat(self.later, steps - 1))
        return chain(first, later, self.closing(time))


class Periods(Schedule):
    """The same gates in every period."""

    def __init__(self, first: list[Gate]) -> None:
        self.dt = 1.0
        self.first = first
        self.later = first


class Trotter(Schedule):
    """The steps of a product formula for a Hamiltonian."""

    def __init__(self, model: XXZ | LBit | Hamiltonian, dt: float, order: int) -> None:
        self.dt = positive("dt", dt)
        self.order = check_order(order)
        self._formula = ProductFormula(terms_of(model), model.sites, self.dt, self.order)
        self.first = self._formula.first
        self.later = self._formula.later

    def closing(self, time: float) -> list[Gate]:
        steps = self.steps(time)
        rest = time - steps * self.dt
        if rest <= _ROUNDING * time:
            rest = 0.0
        return self._formula.closing(rest, after_a_step=steps > 0)


def schedule_for(model: XXZ | LBit | Hamiltonian | Floquet, dt: float, order: int) -> Schedule:
    """The periods of a circuit, which need no `dt` or `order`, or the Trotter steps of a Hamiltonian."""
    if isinstance(model, Floquet):
        return Periods(list(model.gates))
    return Trotter(model, dt, order)
