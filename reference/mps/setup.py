"""The engine, bond and cutoff of an evolution, wherever `MPS(...)` leaves them open."""

from dataclasses import asdict, replace

from opspread.base.errors import InputError, notify
from opspread.model.problem import Problem
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.methods import MPS
from opspread.reference.mps.evolution import Evolution
from opspread.reference.mps.truncation import Limits
from opspread.reference.mps.workload import Workload

WIDE_BOND, NARROW_BOND = 256, 64
_SHORT_CHAIN = 12  # Up to this many sites only a few bonds can grow wide, so the default bond stays wide.
_PATIENCE = 60.0  # On a long chain the default bond is halved until the run takes about so many seconds.
_WORTH_COMPILING = 1.0  # The real engine takes jobs of fewer seconds, as the U(1) engine is slow to load.

# Stored work is carried on to later times if its settings are within these factors of those that the times call for.
_LONGER_STEP, _COARSER_CUTOFF, _MORE_SECONDS = 1.2, 8, 2


def evolution_for(
    problem: Problem, method: MPS, extras: frozenset[str] = frozenset(), checkpoint: Checkpoint | None = None
) -> Evolution:
    """The MPS solver. It keeps to the settings of any work in `checkpoint`, if they will do."""
    workload = Workload(problem, method)
    engine = workload.engines[-1] if method.engine == "auto" else method.engine
    bond = method.max_bond or WIDE_BOND
    if method.max_bond is None and problem.sites > _SHORT_CHAIN:
        while bond > NARROW_BOND and workload.seconds(engine, bond) > _PATIENCE:
            bond //= 2
    if method.engine == "auto" and "real" in workload.engines and workload.seconds("real", bond) < _WORTH_COMPILING:
        engine = "real"
    log = (checkpoint or Checkpoint()).log({"method": "mps"} | asdict(method))
    fresh = Evolution(workload, engine, workload.plan.limits(bond, method.cutoff), extras, log)
    if log.plan is None or log.plan == fresh.logged_plan():
        return fresh
    if continued := _continued(fresh):
        return continued
    if log.stored_steps():
        notify(
            f"The stored step ({log.plan['dt']:.3g}), cutoff or bond does not suit times up to {fresh.times[-1]:g}, so "
            "the MPS starts again. To extend a run by any amount, fix dt, cutoff and max_bond from its start."
        )
    return fresh


def _continued(fresh: Evolution) -> Evolution | None:
    plan, method = fresh.log.plan, fresh.method
    assert plan is not None
    limits = Limits(*plan["limits"])
    too_coarse = any(old > _COARSER_CUTOFF * new for old, new in zip(limits[1:], fresh.limits[1:], strict=True))
    if plan["dt"] > _LONGER_STEP * fresh.schedule.dt or (too_coarse and method.cutoff is None):
        return None
    try:
        workload = Workload(fresh.problem, replace(method, dt=plan["dt"]))
    except InputError:  # too many steps
        return None
    stored = Evolution(workload, plan["engine"], limits, fresh.extras, fresh.log)
    done = max((step for step in fresh.log.stored_steps() if step <= workload.steps), default=0)
    seconds = stored.seconds * (1 - done / max(workload.steps, 1)) * (fresh.times[-1] not in fresh.log.answers)
    suits = stored.logged_plan() == plan and seconds <= max(_MORE_SECONDS * fresh.seconds, _WORTH_COMPILING)
    return stored if suits else None
