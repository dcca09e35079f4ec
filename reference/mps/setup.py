"""The engine, bond and cutoff of an evolution, wherever `MPS(...)` leaves them open."""

from dataclasses import asdict, replace

from opspread.base.errors import InputError, notify
from opspread.model.problem import Problem
from opspread.model.results import Settings
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.methods import MPS
from opspread.reference.mps.evolution import Evolution
from opspread.reference.mps.truncation import Limits
from opspread.reference.mps.workload import Workload

# The default bond lies between these two. `benchmarks/accuracy.py long` checks the error that the wide one leaves, and
# `benchmarks/solvers.py long_chain` shows the bond and the time that a long chain gets.
WIDE_BOND = 256
NARROW_BOND = 64
_SHORT_CHAIN = 12  # Up to this many sites only a few bonds can grow wide, so the default bond stays wide.
_PATIENCE = 60.0  # On a long chain the default bond is halved until the run takes about so many seconds.
_WORTH_COMPILING = 1.0  # The real engine takes jobs of fewer seconds, as the U(1) engine is slow to load.

# Stored work is carried on to later times if its settings are within these factors of those that the times call for.
_LONGER_STEP = 1.2
_COARSER_CUTOFF = 8
_MORE_SECONDS = 2


def evolution_for(
    problem: Problem, method: MPS, extras: frozenset[str] = frozenset(), checkpoint: Checkpoint | None = None
) -> Evolution:
    """The MPS solver. It keeps to the settings of any work in `checkpoint`, if they will do."""
    workload = Workload(problem, method)
    max_bond = _choose_bond(workload)
    engine = _choose_engine(workload, max_bond)
    log = (checkpoint or Checkpoint()).log({"method": "mps"} | asdict(method))
    fresh = Evolution(workload, engine, workload.plan.limits(max_bond, method.cutoff), extras, log)
    if log.plan is None or log.plan == fresh.logged_plan():
        return fresh

    continued = _continue_stored(log.plan, fresh)
    if continued:
        return continued
    if log.stored_steps():
        notify(
            f"The stored step ({log.plan['dt']:.3g}), cutoff or bond does not suit times up to {fresh.times[-1]:g}, so "
            "the MPS starts again. To extend a run by any amount, fix dt, cutoff and max_bond from its start."
        )
    return fresh


def _choose_bond(workload: Workload) -> int:
    method = workload.method
    if method.max_bond is not None:
        return method.max_bond
    if workload.problem.sites <= _SHORT_CHAIN:
        return WIDE_BOND
    engine = workload.engines[-1] if method.engine == "auto" else method.engine
    bond = WIDE_BOND
    while bond > NARROW_BOND and workload.seconds(engine, bond) > _PATIENCE:
        bond //= 2
    return bond


def _choose_engine(workload: Workload, max_bond: int) -> str:
    if workload.method.engine != "auto":
        return workload.method.engine
    if workload.seconds("real", max_bond) < _WORTH_COMPILING:
        return "real"
    return workload.engines[-1]


def _continue_stored(plan: Settings, fresh: Evolution) -> Evolution | None:
    """The evolution with the stored plan, or None if that is too coarse for the new times, or slower than `fresh`."""
    limits = Limits(*plan["limits"])
    if _is_too_coarse(plan["dt"], limits, fresh):
        return None
    try:
        workload = Workload(fresh.problem, replace(fresh.method, dt=plan["dt"]))
    except InputError:  # The stored step would take too many steps.
        return None
    stored = Evolution(workload, plan["engine"], limits, fresh.extras, fresh.log)
    has_same_plan = stored.logged_plan() == plan
    is_quick_enough = _seconds_left(stored) <= max(_MORE_SECONDS * fresh.seconds, _WORTH_COMPILING)
    return stored if has_same_plan and is_quick_enough else None


def _is_too_coarse(dt: float, limits: Limits, fresh: Evolution) -> bool:
    if dt > _LONGER_STEP * fresh.schedule.dt:
        return True
    if fresh.method.cutoff is not None:
        return False
    return (
        limits.cutoff > _COARSER_CUTOFF * fresh.limits.cutoff
        or limits.narrow_cutoff > _COARSER_CUTOFF * fresh.limits.narrow_cutoff
    )


def _seconds_left(evolution: Evolution) -> float:
    """The estimated seconds from the furthest stored state that is of use to the last time."""
    log = evolution.log
    if evolution.times[-1] in log.answers:
        return 0.0
    steps = evolution.workload.steps
    done = max((step for step in log.stored_steps() if step <= steps), default=0)
    return evolution.seconds * (1 - done / max(steps, 1))
