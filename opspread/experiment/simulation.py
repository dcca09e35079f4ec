"""An experiment on a backend that answers at once."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from opspread.base.errors import warn
from opspread.base.progress import progress_bar
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.bits import Readings
from opspread.circuits.template import Kind, ShotRequest
from opspread.experiment.backends import Backend, BackendOptions, Rehearsal, resolve_backend
from opspread.experiment.design import Design
from opspread.experiment.evaluation import Evaluation, evaluate
from opspread.experiment.hardware.costs import cost_of
from opspread.experiment.hardware.submit import SubmitOptions, prepare
from opspread.experiment.sampling import Sampling
from opspread.experiment.stored_shots import StoredShots
from opspread.model.ensemble import Ensemble
from opspread.model.problem import Problem
from opspread.model.results import Settings
from opspread.reference.methods import Method
from opspread.shadows.snapshots import Shots

_NEGLIGIBLE_WEIGHT = 1e-9  # A policy: it would take a billion shots to show this.

Spend = Callable[[Design], tuple[Design, float]]
"""Gives a design the shots that its budget buys, and says how many QPU seconds those would take."""


def pricing(sampling: Sampling, backend: Backend, options: BackendOptions) -> Spend | None:
    """How a rehearsal spends its budget, if it has one: exactly as a run on the device would."""
    if sampling.qpu_seconds is None:
        return None

    def spend(design: Design) -> tuple[Design, float]:
        sending = SubmitOptions(twirl=options.twirls, decouple=options.decouples)
        design, submission, placed = prepare(design, backend.device, sending)
        return design, cost_of(submission, range(len(submission.chunks)), placed).qpu_seconds

    return spend


class Simulation:
    """A circuit that the simulator cannot run is refused on construction."""

    def __init__(
        self,
        ensemble: Ensemble,
        sampling: Sampling,
        simulator: Simulator,
        conditions: object = None,
        spend: Spend | None = None,
    ) -> None:
        described = [simulator.name, simulator.settings(), conditions]
        self.design = Design.draw(
            ensemble,
            sampling,
            conditions=described,
            noisy=simulator.noisy,
            pack=simulator.pack,
            most_layers=simulator.most_layers,
        )
        self.simulator = simulator
        largest_first = sorted(self.design.templates, key=lambda template: -template.size)
        self.memory = max(simulator.memory(template) for template in largest_first)
        complaint = simulator.complaint(self.design.templates)
        if complaint:
            warn(complaint)
        self._price: Settings = {}
        if spend:
            self.design, self._price["qpu_seconds"] = spend(self.design)
        if Kind(calibration=True) in sampling.kinds(noisy=simulator.noisy):
            reported = map(simulator.reported_errors, self.design.templates, self.design.layers)
            self.design = self.design.with_reported_errors(list(reported))
        self._discarded: list[float] = []  # the weight at each time, where the simulator truncates

    @classmethod
    def from_settings(cls, problem: Problem, settings: Settings, seed: int, *, device_seed: int) -> Self:
        """From the [circuit] table of a study. Its tasks share the `device_seed`, and so rehearse on one device."""
        chosen = dict(settings)
        chosen.pop("keep_shots", None)
        backend = chosen.pop("backend")
        if "noise_scale" in chosen:
            backend = Rehearsal(backend, noise_scale=chosen.pop("noise_scale"), scatter=chosen.pop("scatter"))
        sampling = Sampling.from_json(chosen | {"seed": seed})
        resolved, options = resolve_backend(backend), BackendOptions(seed=device_seed)
        spend = pricing(sampling, resolved, options)
        return cls(Ensemble([problem], listed=False), sampling, resolved.simulator(options), spend=spend)

    def measure(self, *, progress: bool) -> dict[int, Shots]:
        """Take the shots, and give them by the index of their time."""
        design, simulator = self.design, self.simulator
        work_done = np.cumsum([1 + len(template.chains[0]) for template in design.templates]).tolist()
        measured = {}
        with progress_bar("Shots", work_done[-1], show=progress) as report:
            for index, template in enumerate(design.templates):
                readings: dict[Kind, Readings] = {}
                for request in self._requests(index):
                    readings |= zip(request.kinds, simulator.sample(template, request), strict=True)
                measured[index] = design.interpret(index, readings)
                if simulator.discarded is not None:
                    self._discarded.append(simulator.discarded)
                report(work_done[index])
        return measured

    def _requests(self, index: int) -> list[ShotRequest]:
        """Those of one time. The kinds of circuit that have equally many shots share one."""
        design = self.design
        rng = design.sampling.rng("shots", index, design.stream)
        kinds_by_shots = defaultdict(list)
        for kind in design.sampling.kinds(noisy=self.simulator.noisy):
            kinds_by_shots[tuple(design.shots_by_layer(index, kind))].append(kind)
        return [ShotRequest(design.layers[index], list(shots), kinds, rng) for shots, kinds in kinds_by_shots.items()]

    def stored(self, measured: dict[int, Shots]) -> StoredShots:
        settings = self.design.settings() | {"backend": self.simulator.name} | self.simulator.settings() | self._price
        return StoredShots(self.design, measured, settings, self.simulator.noisy)

    def evaluate(
        self, measured: dict[int, Shots], *, reference: Method | bool = True, progress: bool, advise: bool = True
    ) -> Evaluation:
        """As `evaluation.evaluate`, with what the simulator knows of its own faults."""
        simulator = self.simulator
        result = evaluate(
            self.design, measured, noisy=simulator.noisy, reference=reference, progress=progress, advise=advise
        )
        is_mitigated = result.measurement.raw is not None
        if is_mitigated and simulator.has_coherent_errors():
            warn(
                "The noise model has coherent errors, and the circuits are not twirled. Mitigation does not undo such "
                "errors, and its error bars leave them out. To mimic twirling, give their Pauli twirl in their place."
            )
        if not self._discarded:
            return result
        most = max(self._discarded)
        if most > _NEGLIGIBLE_WEIGHT:
            warn(f"{simulator.name} discarded a weight of {most:.2g}, so its shots are not exact. Raise max_bond.")
        measurement = replace(result.measurement, discarded_weight=np.array(self._discarded))
        return result._replace(measurement=measurement)
