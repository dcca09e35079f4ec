"""The solvers a user can ask for, and their settings."""

from dataclasses import dataclass
from typing import Any

from opspread.base.errors import InputError, choose, shown
from opspread.base.limits import MAX_BOND, MAX_SEED, MAX_SHOTS, MAX_SITES, flag, positive, real, whole
from opspread.model.schedule import check_order


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way of solving, with the settings that the user gave it."""


@dataclass(frozen=True, kw_only=True)
class MPS(Method):
    """Evolve the operator as a matrix product state of Pauli amplitudes.

    dt: the largest time step; by default chosen from the model and the last time.
    order: of the Trotter splitting: 1, 2 or 4.
    max_bond: the largest bond dimension; by default 256, or down to 64 for a long run on over 12 sites.
    cutoff: the largest weight that one truncation drops, unless `max_bond` forces more; by default
        chosen from the step and the last time.
    check: solve twice more with finer settings, to report `trotter_error` and `truncation_error`.
    engine: "u1", "real" or "quimb"; by default the fastest that takes the problem.
    samples, seed: of the Pauli strings drawn to estimate `magic`.
    """

    dt: float | None = None
    order: int = 4
    max_bond: int | None = None
    cutoff: float | None = None
    check: bool = False
    engine: str = "auto"
    samples: int = 10_000
    seed: int = 0

    def __post_init__(self) -> None:
        vars(self).update(
            check=flag("check", self.check),
            dt=None if self.dt is None else positive("dt", self.dt),
            order=check_order(self.order),
            max_bond=None if self.max_bond is None else whole("max_bond", self.max_bond, 1, MAX_BOND),
            cutoff=None if self.cutoff is None else real("cutoff", self.cutoff, 0, 0.5),
            engine=choose("engine", self.engine, ("auto", "u1", "real", "quimb")),
            samples=whole("samples", self.samples, 2, MAX_SHOTS),
            seed=whole("seed", self.seed, 0, MAX_SEED),
        )


@dataclass(frozen=True, kw_only=True)
class ED(Method):
    """Diagonalise exactly, by sectors of total Z where the model conserves it. Every time costs the same.

    window: solve only so many sites around the operator, on a chain of any length. The result's `window_error`
        estimates what the other sites would change. From ten sites on, a window rounds to about 1e-5.
    """

    window: int | None = None

    def __post_init__(self) -> None:
        vars(self).update(window=None if self.window is None else whole("window", self.window, 1, MAX_SITES))


METHOD_NAMES = ("auto", "mps", "ed")


def as_method(method: Any) -> MPS | ED | None:
    """A method from itself or its name; None stands for "auto"."""
    if method is None or isinstance(method, MPS | ED):
        return method
    if not isinstance(method, str):
        raise InputError(f'method must be MPS(), ED() or "auto", not {shown(method)}.')
    return {"auto": None, "mps": MPS(), "ed": ED()}[choose("method", method, METHOD_NAMES)]
