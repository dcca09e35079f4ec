"""The methods that a user can ask for, with their settings. `selection.py` finds the solver that serves each."""

from dataclasses import asdict, dataclass

from opspread.base.errors import choose
from opspread.base.limits import MAX_BOND, MAX_SEED, MAX_SHOTS, MAX_SITES, flag, positive, real, whole
from opspread.model.results import Settings
from opspread.model.schedule import check_order

AUTO = "auto"
"""The name that leaves the choice to opspread. In place of a `Method`, None stands for it."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way of solving, with the settings that the user gave it.

    Each setting is a plain value with a default. Flags, studies and stored folders go by the names of the class and of
    its fields, so those must never change.
    """


@dataclass(frozen=True, kw_only=True)
class MPS(Method):
    """Evolve the operator as a matrix product state of Pauli amplitudes.

    It takes a chain of any length, and is accurate while the operator has little entanglement. The result's
    `discarded_weight` sums what truncation has dropped, and `doubtful` marks the times at which the mean length may be
    off by 0.02. Pass it as the `method` of `solve`, the `redo` of `sweep` or the `reference` of `run`.

    Args:
        dt: The largest time step. By default it is chosen from the model and the last time.
        order: The order of the Trotter splitting: 1, 2 or 4.
        max_bond: The largest bond dimension. By default it is 256, or down to 64 for a long run on over 12 sites.
        cutoff: The largest weight that one truncation drops, unless `max_bond` forces more. By default it is chosen
            from the step, the last time and the slowest coupling.
        check: Whether to solve twice more with finer settings, and report `trotter_error` and `truncation_error`.
        engine: `"u1"`, `"real"` or `"quimb"`. The default, `"auto"`, is the fastest that takes the problem.
        samples: The number of Pauli strings that are drawn to estimate `magic`.
        seed: The seed of those strings. No other observable is random.

    Raises:
        InputError: If a setting is of the wrong kind or out of range.

    Examples:
        >>> import opspread
        >>> chain = opspread.XXZ([0.3, -1.2, 0.8])
        >>> result = opspread.solve(chain, [2.0], method=opspread.MPS(dt=0.25, max_bond=16))
        >>> round(float(result.length[0]), 4), bool(result.doubtful[0])
        (1.7668, False)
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
    """Diagonalise exactly, by sectors of total Z where the model conserves it.

    A late time costs no more than an early one. A whole chain can have up to about 14 sites, and one that does not fit
    in the free memory is refused at once. Pass it as the `method` of `solve`, the `redo` of `sweep` or the `reference`
    of `run`.

    Args:
        window: Solve only so many sites around the operator, on a chain of any length. The result's `window_error`
            estimates what the other sites would change. From ten sites on, a window rounds to about 1e-5.
            By default the whole chain is solved, in double precision.

    Raises:
        InputError: If `window` is not a positive whole number.

    Examples:
        >>> import opspread
        >>> result = opspread.solve(opspread.XXZ([0.3, -1.2, 0.8]), [2.0], method=opspread.ED())
        >>> round(float(result.length[0]), 4)
        1.7668

        A localised operator needs only the sites near its start.

        >>> long_chain = opspread.XXZ([12.0, -9.0, 3.0, -15.0] * 25)
        >>> late = opspread.solve(long_chain, [10.0], method=opspread.ED(window=8))
        >>> int(late.window_sites[0]), bool(late.window_error[0] < 0.01)
        (8, True)
    """

    window: int | None = None

    def __post_init__(self) -> None:
        vars(self).update(window=None if self.window is None else whole("window", self.window, 1, MAX_SITES))


@dataclass(frozen=True, kw_only=True)
class Typicality(Method):
    """Evolve a few random state vectors, which stand in for the trace over all states.

    It is the method for an operator that really spreads, on 14 to about 24 sites. Its time doubles with each site and
    grows in proportion to t, however entangled the operator is. The operator must be one Pauli string. It gives both
    histograms, their means, `p_left`, `density`, `otoc` and `autocorrelation`, each with an error bar that includes
    the time step's. P(m) is rougher than the rest. Pass it as the `method` of `solve`, the `redo` of `sweep` or the
    `reference` of `run`.

    Args:
        error: The largest error bar of the mean length and of the mean mass, from 0.001 to 1. It decides the number
            of states and the time step.
        seed: The seed of the states. Each chain and each time gets its own from it, so a call is repeatable.

    Raises:
        InputError: If a setting is of the wrong kind or out of range.

    Examples:
        >>> import opspread
        >>> chain = opspread.XXZ([0.3, -1.2, 0.8])
        >>> result = opspread.solve(chain, [2.0], method=opspread.Typicality(error=0.02))
        >>> round(float(result.length[0]), 1), bool(result.length_error[0] <= 0.02)
        (1.8, True)
    """

    error: float = 0.05
    seed: int = 0

    def __post_init__(self) -> None:
        vars(self).update(error=real("error", self.error, 0.001, 1), seed=whole("seed", self.seed, 0, MAX_SEED))


def method_name(method_type: type[Method]) -> str:
    """The name by which flags and studies ask for a method.

    >>> method_name(ED)
    'ed'
    """
    return method_type.__name__.lower()


def method_settings(method: Method | None) -> Settings:
    """A method as plain values, with its name.

    >>> method_settings(ED(window=12)), method_settings(None)
    ({'method': 'ed', 'window': 12}, {'method': 'auto'})
    """
    if method is None:
        return {"method": AUTO}
    return {"method": method_name(type(method)), **asdict(method)}
