"""Taking an MPS along the Trotter schedule, and measuring it at each time."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Protocol, Self

import numpy as np
from threadpoolctl import threadpool_limits

from opspread.base.errors import InputError
from opspread.base.limits import require_memory
from opspread.base.progress import progress_bar
from opspread.model.gates import Gate
from opspread.model.paulis import conserves_total_z, support
from opspread.model.problem import Problem
from opspread.model.results import Values, mean_of, stack
from opspread.model.schedule import Trotter
from opspread.reference.methods import MPS
from opspread.reference.mps import contractions
from opspread.reference.mps.defaults import NARROW_BOND, PATIENCE, SHORT_CHAIN, WIDE_BOND, plan
from opspread.reference.mps.real_engine import RealEngine
from opspread.reference.mps.tensors import Tensors, from_terms, overlap, right_canonical

_WORTH_COMPILING = 1.0  # seconds in the real engine, above which the U(1) engine repays its loading


class Engine(Protocol):
    discarded: float

    @property
    def bonds(self) -> list[int]: ...
    def apply(self, gates: Iterable[Gate]) -> None: ...
    def copy(self) -> Self: ...
    def real_tensors(self) -> Tensors: ...


class TooCostlyError(Exception):
    """The evolution has used up its budget."""


class Evolution:
    """One problem with the schedule, truncation and engine chosen for it."""

    def __init__(self, problem: Problem, method: MPS) -> None:
        self.problem, self.method = problem, method
        self.schedule, cutoff, self._doubt, self._spread = plan(problem, method)
        self.cutoff = cutoff if method.cutoff is None else method.cutoff
        self._steps = self.schedule.steps(problem.times.max())
        self._pairs = [gate.sites for gate in self.schedule.first + self.schedule.later if len(gate.sites) == 2]
        able = self._able_engines()
        if method.engine not in ("auto", *able):
            raise InputError(
                f"The {method.engine} engine cannot take this problem: both tuned engines need gates on neighbouring "
                'sites, and u1 needs gates and an operator that conserve total Z. Use engine="auto".'
            )
        self.engine = able[-1] if method.engine == "auto" else method.engine
        self.max_bond = method.max_bond or WIDE_BOND
        if method.max_bond is None and problem.sites > SHORT_CHAIN:
            while self.max_bond > NARROW_BOND and self.seconds() > PATIENCE:
                self.max_bond //= 2
        if method.engine == "auto" and "real" in able and self.seconds("real") < _WORTH_COMPILING:
            self.engine = "real"

    def _able_engines(self) -> list[str]:
        """The slowest first."""
        if any(end - site > 1 for site, end in self._pairs):
            return ["quimb"]
        gates = self.schedule.first + self.schedule.later
        conserved = conserves_total_z(self.problem.operator) and all(gate.conserves_total_z() for gate in gates)
        return ["quimb", "real", "u1"] if conserved and self.method.max_bond != 1 else ["quimb", "real"]

    def _full_bonds(self) -> list[int]:
        sites = self.problem.sites
        return [min(self.max_bond, 4 ** min(cut, sites - cut, 16)) for cut in range(sites + 1)]

    def seconds(self, engine: str | None = None) -> float:
        """A rough estimate of the running time on one core, from how far and how wide the bonds may grow."""
        occupied = support(self.problem.operator) or [0]
        reach, bonds = 6 + 1.5 * self._spread, self._full_bonds()
        widest = 16 * len(self.problem.operator) * 2 ** min(self._spread / 2, 30)
        likely = [
            min(bond, round(widest)) if occupied[0] - reach < cut < occupied[-1] + reach else 1
            for cut, bond in enumerate(bonds)
        ]
        return (self._steps + len(self.problem.times)) * self._step_seconds(likely, engine)

    def memory(self) -> float:
        """Bytes, if every bond fills up."""
        bonds = self._full_bonds()
        return 2000 * max(bonds) ** 2 + 150 * sum(bond**2 for bond in bonds)

    def _step_seconds(self, bonds: list[int], engine: str | None = None) -> float:
        overhead, per_cube = {"u1": (3e-5, 1e-9), "real": (1e-4, 8e-9), "quimb": (1e-3, 5e-8)}[engine or self.engine]
        cuts = [bond for site, end in self._pairs for bond in bonds[site + 1 : end + 1] if bond > 1]
        return sum(overhead + per_cube * bond**3 for bond in cuts) / 2

    def _start(self, tensors: Tensors) -> Engine:
        settings = tensors, self.max_bond, self.cutoff
        if self.engine == "u1":
            from opspread.reference.mps.u1_engine import ChargedEngine

            return ChargedEngine(*settings)
        if self.engine == "quimb":
            from opspread.reference.mps.quimb_engine import QuimbEngine

            return QuimbEngine(*settings)
        return RealEngine(*settings)

    def snapshots(self, *, progress: bool, budget: float = math.inf) -> Iterator[tuple[Tensors, Values]]:
        """At each distinct time, ascending, the right-canonical tensors and what truncation has cost.

        `budget` is in estimated seconds, so the same problem always fails or always fits.
        """
        trunk = self._start(from_terms(self.problem.amplitudes, self.problem.sites))
        done, widest = 0, max(trunk.bonds)
        threads = 1 if self.max_bond <= 256 else None  # more only slow small matrices down
        with threadpool_limits(threads), progress_bar("MPS", self._steps, show=progress) as report:
            for time in np.unique(self.problem.times):
                while done < self.schedule.steps(time):
                    trunk.apply(self.schedule.later if done else self.schedule.first)
                    done += 1
                    widest = self._check_growth(trunk, widest)
                    if budget < math.inf:
                        budget -= (cost := self._step_seconds(trunk.bonds))
                        if cost * (self._steps - done) > budget:
                            raise TooCostlyError
                    report(done)
                branch = trunk.copy()
                branch.apply(self.schedule.closing(time))
                losses = {"discarded_weight": branch.discarded, "bond_dimension": max(widest, *branch.bonds)}
                yield (right_canonical(branch.real_tensors()), losses | {"doubtful": branch.discarded > self._doubt})

    def _check_growth(self, engine: Engine, widest: int) -> int:
        bond = max(engine.bonds)
        if bond > max(widest, 256):
            ahead = min(4 * bond, max(self._full_bonds()))
            require_memory(2000 * ahead**2, f"A bond dimension of {ahead}", "Lower max_bond.")
        return max(widest, bond)

    def measure(self, extras: frozenset[str], *, progress: bool, budget: float = math.inf) -> Values:
        initial = from_terms(self.problem.amplitudes, self.problem.sites) if "autocorrelation" in extras else []
        rows = []
        for index, (tensors, losses) in enumerate(self.snapshots(progress=progress, budget=budget)):
            row = contractions.measure(tensors, extras) | losses
            if "autocorrelation" in extras:
                row["autocorrelation"] = overlap(initial, tensors)
            if "magic" in extras:
                rng = np.random.default_rng([self.method.seed, index])
                row |= contractions.magic(tensors, self.method.samples, rng)
            rows.append(row)
        order = np.unique(self.problem.times, return_inverse=True)[1]
        return {name: value[order] for name, value in stack(rows).items()}

    def convergence(self, values: Values, *, progress: bool) -> Values:
        """How far the mean length or mass moves with twice the bond, and then again with half the step."""
        dt, method = self.schedule.dt, self.method
        wider = replace(method, dt=dt, max_bond=2 * self.max_bond, cutoff=self.cutoff / 10)
        finer = untruncated = Evolution(self.problem, wider).measure(frozenset(), progress=progress)
        if isinstance(self.schedule, Trotter):
            finer = Evolution(self.problem, replace(wider, dt=dt / 2)).measure(frozenset(), progress=progress)
        remainder = 1 - 0.5**method.order  # the share of the error that halving the step removes
        return {"truncation_error": shift(values, untruncated), "trotter_error": shift(untruncated, finer) / remainder}

    def settings(self) -> dict[str, Any]:
        method = self.method
        record = {"method": "mps", "engine": self.engine, "max_bond": self.max_bond, "cutoff": self.cutoff}
        return record | ({"dt": self.schedule.dt, "order": method.order} if isinstance(self.schedule, Trotter) else {})


def shift(one: Values, other: Values) -> Any:
    """At each time the larger of the differences in mean length and in mean mass."""
    return np.maximum(*(np.abs(mean_of(one[name] - other[name])) for name in ("p_length", "p_mass")))
