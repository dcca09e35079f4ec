"""The MPS as a solver. The evolution itself is in `mps/`."""

import math
from dataclasses import replace
from functools import cached_property

from opspread.model.results import Observables, Settings
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.methods import MPS
from opspread.reference.mps.defaults import plan
from opspread.reference.mps.evolution import Evolution, GiveUp, Outlook
from opspread.reference.mps.setup import NARROW_BOND, WIDE_BOND, evolution_for
from opspread.reference.solution import Answer, Answers, Solution
from opspread.reference.solver import RunSteps, Solver

# These are policies, and not fits.
_REFERENCE_CUTOFF = 1e-13
_REFERENCE_AMPLITUDE = 1e-4  # Too small for any number of shots to show, even if all steps lose it coherently.
_SAME_STEP = 1.01  # A step that is longer by less than this factor counts as no longer.


class MPSSolver(Solver[MPS]):
    name = "mps"
    method_type = MPS
    shortens = True
    remedy_for_a_reference = "Raise its max_bond."

    def check_problem(self) -> None:
        """Setting up the evolution refuses too many steps, and an engine that cannot apply the gates."""
        _ = self._unlogged

    @property
    def seconds(self) -> float:
        return self._unlogged.seconds

    @property
    def memory(self) -> float:
        return self._unlogged.memory

    def answers(self, checkpoint: Checkpoint, *, progress: bool, give_up: GiveUp | None = None) -> Answers:
        """At every time, or at those that are reached before `give_up` says so."""
        evolution = self._evolution(checkpoint) if checkpoint.folder else self._unlogged
        return evolution.answers(progress=progress, give_up=give_up)

    def solve(self, checkpoint: Checkpoint, *, progress: bool) -> tuple[Solution, Settings]:
        solution, used = super().solve(checkpoint, progress=progress)
        if self.method.check and not self.steps:
            solution = self._with_measured_errors(solution, used, checkpoint, progress)
        return solution, used

    @cached_property
    def _unlogged(self) -> Evolution:
        return self._evolution(None)

    def _evolution(self, checkpoint: Checkpoint | None) -> Evolution:
        if self.steps is None:
            return evolution_for(self.problem, self.method, self.extras, checkpoint)
        evolution = evolution_for(self.problem, self._settings_for_run(self.steps), self.extras, checkpoint)
        evolution.plan = evolution.plan._replace(longest_step=math.inf)  # These very gates are what is asked for.
        return evolution

    def _settings_for_run(self, steps: RunSteps) -> MPS:
        cutoff = self.method.cutoff
        if cutoff is None:
            count = max(steps.schedule(self.problem).steps(self.problem.times.max()), 1)
            cutoff = min(_REFERENCE_CUTOFF, (_REFERENCE_AMPLITUDE / count) ** 2)
        max_bond = self.method.max_bond or WIDE_BOND
        return replace(self.method, dt=steps.dt, order=steps.order, max_bond=max_bond, cutoff=cutoff)

    def _with_measured_errors(
        self, solution: Solution, used: Settings, checkpoint: Checkpoint, progress: bool
    ) -> Solution:
        """Add how far the mean length or mass moves with twice the bond `used`, and then again with half the step."""

        def solve_with(method: MPS) -> Observables:
            return evolution_for(self.problem, method, checkpoint=checkpoint).solve(progress=progress).observables

        wider = replace(self.method, dt=used.get("dt"), max_bond=2 * used["max_bond"], cutoff=used["cutoff"] / 10)
        untruncated = solve_with(wider)
        finer = solve_with(replace(wider, dt=wider.dt / 2)) if wider.dt else untruncated
        removed = 1 - 0.5**self.method.order  # the share of the Trotter error that halving the step removes
        return replace(
            solution,
            truncation_error=solution.observables.shift_from(untruncated),
            trotter_error=untruncated.shift_from(finer) / removed,
        )

    def explain_doubt(self, rows: Solution) -> str:
        return f"{self.cause_of_doubt(float(rows.discarded_weight.max()))} check=True measures the error."

    def cause_of_doubt(self, discarded: float) -> str:
        if plan(self.problem, self.method).doubts_step(self.problem.times.max()):
            return f"A step of {self.method.dt:g} skips whole turns of the fastest terms. Lower dt, or leave it out."
        remedy = "Raise max_bond" if self.method.cutoff is None else "Raise max_bond or lower cutoff"
        return f"Truncation discarded a weight of {discarded:.2g}. {remedy}."

    @classmethod
    def improves_on(cls, new: Answer, old: Answer, redo: Settings | None) -> bool:
        """Shorter steps discard less although the error of truncation stays, so the weight alone is not sure proof."""
        if redo is None:
            return new.error < old.error
        if not new.row.doubtful:
            return True
        discards_less = bool(new.row.discarded_weight < old.row.discarded_weight)
        return discards_less and _is_no_coarser(new.settings, old.settings)

    @classmethod
    def is_rough(cls, answer: Answer, redo: Settings) -> bool:
        """It is rough with a step of the user's, or with a bond narrower than any that it takes by default."""
        return redo.get("dt") is not None or answer.settings["max_bond"] < NARROW_BOND

    @classmethod
    def method_for_redo(cls, redo: MPS, earlier: MPS) -> MPS:
        """A redo keeps those of the earlier settings that it leaves open."""
        left_open = [name for name in ("dt", "max_bond", "cutoff") if getattr(redo, name) is None]
        kept = {name: getattr(earlier, name) for name in left_open}
        return replace(redo, **kept, check=earlier.check or redo.check)


def _is_no_coarser(new: Settings, old: Settings) -> bool:
    """A circuit has no step and no order."""
    is_wider = new["max_bond"] > old["max_bond"]
    is_as_wide_and_fine = new["max_bond"] == old["max_bond"] and new["cutoff"] <= old["cutoff"]
    has_no_longer_step = new.get("dt", 0) <= old.get("dt", 0) * _SAME_STEP
    has_no_lower_order = new.get("order", 0) >= old.get("order", 0)
    return (is_wider or is_as_wide_and_fine) and has_no_longer_step and has_no_lower_order


class Budget:
    """The estimated seconds that an evolution up to `last_time` has left."""

    def __init__(self, seconds: float, last_time: float) -> None:
        self.left = seconds
        self._last_time = last_time

    def is_exceeded(self, outlook: Outlook) -> bool:
        """Pay for one step, and tell whether the rest would take too long at the present bonds. It is a `GiveUp`."""
        self.left -= outlook.step_seconds
        return outlook.seconds_until(self._last_time) > self.left
