"""Taking an MPS along the Trotter schedule, and measuring it at each time."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from opspread.base import interrupts
from opspread.base.limits import require_memory
from opspread.base.progress import progress_bar
from opspread.model.results import Settings
from opspread.model.schedule import Trotter
from opspread.model.variables import TOLERANCE
from opspread.reference.checkpoint import Log
from opspread.reference.mps import contractions
from opspread.reference.mps.engines.interface import Engine, start_engine
from opspread.reference.mps.tensors import Tensors, from_terms, overlap, right_canonical
from opspread.reference.mps.truncation import Limits
from opspread.reference.mps.workload import CUT_BYTES, Workload
from opspread.reference.solution import Answer, Answers, Solution, Truncation, assemble

_SMALL_MATRICES = 256  # Up to this bond, more threads are slower, and memory is no concern.


class Outlook(NamedTuple):
    """Where an evolution stands between two steps. Its seconds are estimates, and so the same on every machine."""

    time: float
    error: float  # estimated, of the mean length
    is_full: bool  # whether `max_bond` has been reached
    step_seconds: float
    dt: float

    def seconds_until(self, time: float) -> float:
        """The estimated seconds up to `time`, if the bonds stay as they are."""
        return self.step_seconds * (time - self.time) / self.dt


GiveUp = Callable[[Outlook], bool]
"""Asked before each step whether the evolution is to stop there."""


class _Trunk(NamedTuple):
    """The state after some whole steps, from which every later time branches."""

    engine: Engine
    done: int  # steps
    widest: int  # of all bonds so far


class Evolution:
    """One problem with the schedule, truncation and engine chosen for it. `log` keeps its work."""

    def __init__(self, workload: Workload, engine: str, limits: Limits, extras: frozenset[str], log: Log) -> None:
        self.workload = workload
        self.engine = engine
        self.limits = limits
        self.extras = extras
        self.log = log
        self.problem = workload.problem
        self.method = workload.method
        self.plan = workload.plan
        self.schedule = workload.plan.schedule
        self.max_bond = limits.max_bond
        self.cutoff = limits.cutoff
        self.times: list[float] = np.unique(self.problem.times).tolist()
        self.seconds = workload.seconds(engine, self.max_bond)
        self.memory = workload.memory(self.max_bond)

    def settings(self) -> Settings:
        """What a result records of this evolution."""
        record = {"method": "mps", "engine": self.engine, "max_bond": self.max_bond, "cutoff": self.cutoff}
        if isinstance(self.schedule, Trotter):
            record |= {"dt": self.schedule.dt, "order": self.method.order}
        if "magic" in self.extras:
            record |= {"samples": self.method.samples, "sampling_seed": self.method.seed}
        return record

    def logged_plan(self) -> Settings:
        """The chosen settings, which stored work must share if it is to be carried on."""
        return {"engine": self.engine, "dt": self.schedule.dt, "limits": list(self.limits)}

    def solve(self, *, progress: bool) -> Solution:
        """The solution at the problem's times, in their order."""
        solution, *_ = assemble(self.answers(progress=progress), self.problem.times)
        return solution

    def answers(self, *, progress: bool, give_up: GiveUp | None = None) -> Answers:
        """The answer at every time, or at those that are reached before `give_up` says so."""
        self.log.begin(self.logged_plan())
        missing = [time for time in self.times if time not in self.log.answers]
        snapshots = self.snapshots(missing, progress=progress, give_up=give_up)
        with interrupts.deferred(), closing(snapshots):
            for index, (tensors, truncation) in enumerate(snapshots):
                time = missing[index]
                solution = self._measure(time, tensors, truncation)
                error = self.plan.estimated_error(float(truncation.discarded_weight), time)
                self.log.add(time, Answer(solution, error, self.settings()))
        return {time: self.log.answers[time] for time in self.times if time in self.log.answers}

    def _measure(self, time: float, tensors: Tensors, truncation: Truncation) -> Solution:
        observables = contractions.measure(tensors, self.extras)
        if "autocorrelation" in self.extras:
            observables = replace(observables, autocorrelation=overlap(self._initial_tensors(), tensors))
        magic_error = None
        if "magic" in self.extras:
            rng = np.random.default_rng([self.method.seed, self.times.index(time)])
            magic, magic_error = contractions.magic(tensors, self.method.samples, rng)
            observables = replace(observables, magic=magic)
        return Solution(observables=observables.only(self.extras), magic_error=magic_error, truncation=truncation)

    def snapshots(
        self, times: Sequence[float] | None = None, *, progress: bool, give_up: GiveUp | None = None
    ) -> Generator[tuple[Tensors, Truncation], None, None]:
        """The right-canonical tensors and what truncation has cost, at the ascending `times` or at all of them."""
        if times is None:
            times = self.times
        if not times:
            return
        trunk = self._start()
        threads = 1 if self.max_bond <= _SMALL_MATRICES else None
        with threadpool_limits(threads), progress_bar("MPS", self.schedule.steps(times[-1]), show=progress) as report:
            try:
                for time in times:
                    steps = self.schedule.steps(time)
                    trunk = self._skip_ahead(trunk, steps)
                    while trunk.done < steps:
                        if give_up and give_up(self._outlook(trunk)):
                            self._store_if_open(trunk)
                            return
                        trunk = self._stepped(trunk)
                        self.log.flush()
                        if self.log.state_is_due():
                            self._store(trunk)
                        report(trunk.done)
                    yield self._branch(trunk, time)
            except (KeyboardInterrupt, SystemExit, GeneratorExit):
                self._store(trunk)
                raise
        self._store_if_open(trunk)

    def _initial_tensors(self) -> Tensors:
        return from_terms(self.problem.amplitudes, self.problem.sites)

    def _start(self) -> _Trunk:
        engine = start_engine(self.engine, self._initial_tensors(), self.limits)
        return _Trunk(engine, done=0, widest=max(engine.bonds))

    def _stepped(self, trunk: _Trunk) -> _Trunk:
        """The trunk one step later. The old one stays whole, so it can be stored if this step is interrupted."""
        engine = trunk.engine.copy()
        engine.apply(self.schedule.later if trunk.done else self.schedule.first)
        bond = max(engine.bonds)
        if bond > max(trunk.widest, _SMALL_MATRICES):
            self._require_room_to_grow(bond)
        return _Trunk(engine, trunk.done + 1, max(trunk.widest, bond))

    def _require_room_to_grow(self, bond: int) -> None:
        """Refuse to go on if a bond four times as wide, which one gate can make, would not fit in memory."""
        widest_possible = max(self.workload.full_bonds(self.max_bond))
        ahead = min(4 * bond, widest_possible)
        require_memory(CUT_BYTES * ahead**2, f"A bond dimension of {ahead}", "Lower max_bond.")

    def _branch(self, trunk: _Trunk, time: float) -> tuple[Tensors, Truncation]:
        """Take a copy of the trunk through the gates that are left up to `time`."""
        branch = trunk.engine.copy()
        branch.apply(self.schedule.closing(time))
        error = self.plan.estimated_error(branch.discarded, time)
        truncation = Truncation(
            discarded_weight=np.array(branch.discarded),
            bond_dimension=np.array(max(trunk.widest, *branch.bonds)),
            doubtful=np.array(error > TOLERANCE),
        )
        return right_canonical(branch.real_tensors()), truncation

    def _outlook(self, trunk: _Trunk) -> Outlook:
        time = trunk.done * self.schedule.dt
        return Outlook(
            time=time,
            error=self.plan.estimated_error(trunk.engine.discarded, time),
            is_full=trunk.widest >= self.max_bond - 1,
            step_seconds=self.workload.step_seconds(self.engine, trunk.engine.bonds),
            dt=self.schedule.dt,
        )

    def _store(self, trunk: _Trunk) -> None:
        if trunk.done and self.log.folder:
            self.log.flush(urgent=True)  # This comes first, or the state would be past a time that is then missing.
            self.log.store_state(trunk.done, trunk.engine.state() | {"widest_so_far": np.array(trunk.widest)})

    def _store_if_open(self, trunk: _Trunk) -> None:
        """Store the trunk, unless the work has been too short for the log to keep anything."""
        if self.log.is_open:
            self._store(trunk)

    def _skip_ahead(self, trunk: _Trunk, steps: int) -> _Trunk:
        """The trunk itself, or a stored one that is nearer to `steps`."""
        nearer = [done for done in self.log.stored_steps() if trunk.done < done <= steps]
        for done in reversed(nearer):
            state = self.log.state(done)
            if state:
                widest = int(state.pop("widest_so_far"))
                engine = self._start().engine
                engine.restore(state)
                return _Trunk(engine, done, widest)
        return trunk
