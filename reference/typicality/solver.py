"""The solver behind `Typicality`. Each time is solved apart, with states of its own."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import count

from opspread.base.errors import InputError
from opspread.base.limits import require_memory
from opspread.base.memory import free_for_this_process
from opspread.base.progress import progress_bar
from opspread.base.storage import digest
from opspread.model.floquet import Floquet
from opspread.model.gates import Gate, fuse, in_light_cone
from opspread.model.origins import chain_label
from opspread.model.paulis import PauliString, is_diagonal
from opspread.model.results import Settings
from opspread.model.schedule import Periods, Schedule
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.methods import Typicality
from opspread.reference.solution import HISTOGRAMS, Answer, Answers, Solution
from opspread.reference.solver import Solver
from opspread.reference.typicality.costs import Workload
from opspread.reference.typicality.estimate import Estimate
from opspread.reference.typicality.evolution import Evolution, Stepping
from opspread.reference.typicality.kernel.program import load_kernel
from opspread.reference.typicality.probes import Probes
from opspread.reference.typicality.sampling import Sampler
from opspread.reference.typicality.workers import Workers, allowed_threads

_TOO_LONG = 48  # From this many sites on, not even the cost is worth estimating.


class TypicalitySolver(Solver[Typicality]):
    name = "typicality"
    method_type = Typicality
    gives = HISTOGRAMS | {"p_left", "density", "otoc", "autocorrelation"}
    mark = "length_error"
    remedy_for_a_reference = "Ask it for a smaller error, as in Typicality(error=0.01)."

    def check_problem(self) -> None:
        if len(self.problem.operator) > 1:
            raise InputError(
                f"Typicality takes an operator that is one Pauli string, and this is a sum of "
                f"{len(self.problem.operator)}. Use ED or the MPS."
            )
        if not self._string:
            raise InputError("Typicality cannot take the identity, which does not spread. Name another operator.")
        what = f"Typicality on {self._reached_sites(self.times[-1])} sites"
        least = math.inf if self._is_too_long else self._workloads[self.times[-1]].memory(threads=1)
        require_memory(least, what, "Use fewer sites or earlier times, a window such as ED(window=12), or the MPS.")

    @property
    def seconds(self) -> float:
        return math.inf if self._is_too_long else sum(each.seconds for each in self._workloads.values())

    @property
    def memory(self) -> float:
        """On one thread, as in a sweep. Further threads start only if there is room for their states."""
        return math.inf if self._is_too_long else self._workloads[self.times[-1]].memory(threads=1)

    def answers(self, checkpoint: Checkpoint, *, progress: bool) -> Answers:
        settings: Settings = {"method": self.name, "error": self.method.error, "sampling_seed": self.method.seed}
        log = checkpoint.log(settings)
        log.begin(settings)
        missing = [time for time in self.times if time not in log.answers]
        if missing:
            load_kernel()
        total = sum(self._workloads[time].seconds for time in missing)
        done = 0.0
        with progress_bar("Typicality", total, show=progress) as report, Workers.start(self._threads(), log) as workers:
            for time in missing:
                workload = self._workloads[time]
                prefix = f"{time!r} "
                row = self._solve_at(time, Sampler(workers, self._seed, prefix, _counter(report, done, workload)))
                assert row.errors
                log.add(time, Answer(row, float(max(row.errors.length, row.errors.mass)), settings))
                workers.forget(prefix)
                done += workload.seconds
        return {time: log.answers[time] for time in self.times}

    def explain_doubt(self, rows: Solution) -> str:
        return (
            "Over so many gates, the rounding of single precision exceeds the error that Typicality was asked for. "
            "Its error bars hold that. Ask for a larger error, or use ED."
        )

    def _solve_at(self, time: float, sampler: Sampler) -> Solution:
        if self._given_gates:
            evolution, distance = Evolution.of(self._string, self._given_gates, time), 0.0
        else:
            evolution, distance = self._stepping.choose(time, sampler.distance)
        probes = Probes(evolution.sites, self.problem.sites, self.extras, symmetric=self._is_symmetric)
        return Estimate(evolution, distance, probes, sampler).solve(self.method.error)

    def _threads(self) -> int:
        room = (free_for_this_process() - self.memory) / 2 // self._workloads[self.times[-1]].state_bytes
        return int(min(allowed_threads(), 1 + max(0, room)))

    # The problem

    @property
    def _string(self) -> PauliString:
        return next(iter(self.problem.operator))

    @cached_property
    def _seed(self) -> str:
        """Each chain and operator gets states of its own."""
        return digest([self.method.seed, chain_label(self.problem.model), self._string])

    @cached_property
    def _given_gates(self) -> Schedule | None:
        """Those of a circuit or of a run, which are followed exactly."""
        if isinstance(self.problem.model, Floquet):
            return Periods(fuse(self.problem.model.gates))
        return self.trotter()

    @cached_property
    def _stepping(self) -> Stepping:
        """A length spreads by at most half the chain, so at this distance the step takes under half of the error."""
        assert not isinstance(self.problem.model, Floquet)
        return Stepping(self.problem.model, self._string, self.method.error / (self.problem.sites + 2))

    @cached_property
    def _one_step(self) -> list[Gate]:
        any_time = 0.37
        schedule = self._given_gates or self._stepping.schedule(any_time, 1)
        return schedule.later

    @cached_property
    def _conserves_total_z(self) -> bool:
        """Whether each gate does. The steps of a Hamiltonian that has terms on three sites do not."""
        return all(gate.conserves_total_z() for gate in self._one_step)

    @property
    def _is_symmetric(self) -> bool:
        return self._conserves_total_z and is_diagonal(self._string)

    # Its cost

    @cached_property
    def _is_too_long(self) -> bool:
        return self._reached_sites(self.times[-1]) >= _TOO_LONG

    def _reached_sites(self, time: float) -> int:
        """The size of the light cone of given gates. A step that is yet to be chosen may reach every site."""
        schedule = self._given_gates
        if schedule is None:
            return self.problem.sites
        reached = {site for site, _ in self._string}
        enough = (self.problem.sites + 1) * schedule.dt  # By then it has stopped growing.
        for _ in in_light_cone(schedule.gates(min(time, enough)), reached):
            if len(reached) >= min(_TOO_LONG, self.problem.sites):
                return self.problem.sites
        return len(reached)

    @cached_property
    def _workloads(self) -> dict[float, Workload]:
        pairs = sum(len(gate.sites) == 2 for gate in self._one_step)
        probes: dict[int, int] = {}
        workloads = {}
        for time in self.times:
            sites = self._reached_sites(time) if time > 0 else len(self._string)
            if sites not in probes:
                probes[sites] = len(Probes(range(sites), sites, self.extras, symmetric=self._is_symmetric).all)
            steps = self._given_gates.steps(time) + 0.5 if self._given_gates else self._stepping.first_guess(time)
            workloads[time] = Workload(sites, pairs * steps, probes[sites], self._conserves_total_z, self.method.error)
        return workloads


def _counter(report: Callable[[float], None], done: float, workload: Workload) -> Callable[[], None]:
    """A function to call after each task of a time, which reports the estimated seconds that are done."""
    tasks = count(1)
    return lambda: report(done + workload.seconds * min(1, next(tasks) / workload.tasks))
