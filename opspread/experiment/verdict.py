"""Holding the estimates of a run against the reference, and the reference against continuous time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Self

import numpy as np

from opspread.base.arrays import Bools, Floats, Ints
from opspread.base.errors import warn
from opspread.experiment.protocols.protocol import Unmitigated
from opspread.model.results import Observables, Record, named_as
from opspread.model.variables import RAW, REFERENCE, REFERENCE_ERROR
from opspread.reference.solution import Solution
from opspread.reference.under_gates import Reference
from opspread.shadows.comparison import SIGNIFICANCE, agrees, total_variation
from opspread.shadows.estimates import Estimates
from opspread.shadows.letters import joined
from opspread.shadows.noise.mitigation import Mitigated

NOTABLE_TROTTER_ERROR = 0.02
"""A policy: a smaller shift of the mean length or mass draws no advice, however small the error bar."""

_MOST_LISTED = 6  # times in one message


@dataclass(frozen=True)
class Evidence:
    """What the shots say at each time."""

    times: Floats
    shots_by_chain: Ints  # (chain, time)
    unmitigated: list[Unmitigated]  # for each time
    mitigated: list[Mitigated]  # for each time, or else empty
    rng: Callable[[int], np.random.Generator]  # for the test of the time in that row
    pools_chains: bool = True  # as in `Protocol`

    @cached_property
    def plain(self) -> Estimates:
        return Estimates.stack([each.estimates for each in self.unmitigated])

    @cached_property
    def best(self) -> Estimates:
        if not self.mitigated:
            return self.plain
        return Estimates.stack([each.estimates for each in self.mitigated])

    @property
    def tested(self) -> Observables:
        """The values that the tests look at."""
        return Observables.stack([each.signed for each in self.mitigated]) if self.mitigated else self.plain.value

    @property
    def weights(self) -> Floats:
        """(chain, time) weights. A chain that has no shots is left out of the estimates, and so of the reference."""
        return (self.shots_by_chain > 0).astype(float)

    @property
    def weights_of_the_test(self) -> Floats:
        """The same for the verdict's test. One that pools the shots of all chains weighs each chain by its shots."""
        is_pooled = self.pools_chains and not self.mitigated
        return self.shots_by_chain.astype(float) if is_pooled else self.weights


@dataclass(frozen=True, kw_only=True)
class Distances(Record):
    tv_length: Floats
    tv_mass: Floats

    @classmethod
    def between(cls, one: Observables, other: Observables) -> Self:
        return cls(
            tv_length=total_variation(one.p_length, other.p_length),
            tv_mass=total_variation(one.p_mass, other.p_mass),
        )

    def total(self) -> float:
        return float(self.tv_length.sum() + self.tv_mass.sum())


@dataclass(frozen=True, kw_only=True)
class Comparison(Record):
    reference: Observables = field(metadata=named_as(REFERENCE))
    reference_errors: Observables | None = field(metadata=named_as(REFERENCE_ERROR))
    reference_states_id: Floats | None
    reference_discarded_weight: Floats
    reference_window_error: Floats | None
    distances: Distances
    raw_distances: Distances | None = field(metadata=named_as(RAW))
    p_value: Floats
    trotter_error: Floats | None
    agrees: bool | None


def judge(reference: Reference, evidence: Evidence) -> tuple[Comparison, str]:
    """Test every time at which the reference is good enough, and give the verdict in words too."""
    exact = reference.average(evidence.weights)
    sound = _is_sound(exact, evidence)
    expected = reference.nearest_to(evidence.tested, evidence.weights_of_the_test)
    of_histograms = _p_values(expected, exact, evidence, sound)
    of_letters = _letters_p_values(expected.otoc, exact, evidence, judged=~np.isnan(of_histograms))
    comparison = _compare(reference, exact, evidence, sound, joined(of_histograms, of_letters))
    text = _verdict(comparison, evidence)
    histograms_fail = agrees(joined(of_histograms, np.ones_like(of_letters))) is False
    if comparison.agrees is False and not histograms_fail:
        text += " The histograms fit, but the letters X, Y and Z do not, so the OTOC differs."
    return comparison, text


def _compare(reference: Reference, exact: Solution, evidence: Evidence, sound: Bools, p_values: Floats) -> Comparison:
    """Put the comparison together, and warn of the times at which the reference is not `sound`."""
    narrow = ~sound & (exact.window_error > 0)
    truncated = ~sound & ~narrow
    if narrow.any():
        warn(
            "The reference's window is too narrow to judge every time by: the sites outside it may move the means by "
            f"{exact.window_error[narrow].max():.2g}. {reference.remedy(narrow)}"
        )
    if truncated.any():
        warn(f"The reference is too truncated to judge every time by. {reference.remedy(truncated)}")
    raw_distances = Distances.between(evidence.plain.value, exact.observables)
    return Comparison(
        reference=exact.observables,
        reference_errors=exact.errors,
        reference_states_id=exact.states_id,
        reference_discarded_weight=exact.discarded_weight,
        reference_window_error=exact.window_error if exact.window else None,
        distances=Distances.between(evidence.best.value, exact.observables),
        raw_distances=raw_distances if evidence.mitigated else None,
        p_value=p_values,
        trotter_error=reference.trotter_error(evidence.weights),
        agrees=agrees(p_values),
    )


def _is_sound(exact: Solution, evidence: Evidence) -> Bools:
    """For each time, whether the reference is so good that the test would not find its fault and blame the data."""
    shots = evidence.shots_by_chain.sum(axis=0)
    loses_at_most_a_shot = exact.discarded_weight * shots <= 1
    # The sites outside a window can move its means without taking any weight, so that shift must hide in the bars.
    smaller_bar = np.minimum(evidence.best.error.length, evidence.best.error.mass)
    shift_is_hidden = exact.window_error <= np.fmax(smaller_bar / 2, 1 / shots)
    return loses_at_most_a_shot & shift_is_hidden & ~exact.doubtful


def _p_values(expected: Observables, exact: Solution, evidence: Evidence, sound: Bools) -> Floats:
    """The p-value of each time's histograms, or NaN where it cannot be judged."""
    p_values = np.full(len(sound), np.nan)
    rows = np.flatnonzero(sound).tolist()
    if evidence.mitigated:
        for row in rows:
            if not evidence.mitigated[row].too_noisy:
                p_values[row] = evidence.mitigated[row].p_value(expected.at(row))
        return p_values
    level = SIGNIFICANCE / len(sound)
    for row in rows:
        test = evidence.unmitigated[row].p_value
        p_values[row] = test(expected.at(row), exact.discarded_weight[row], level, evidence.rng(row))
    return p_values


def _letters_p_values(otoc: Floats | None, exact: Solution, evidence: Evidence, judged: Bools) -> Floats:
    """The p-value of each time's letters, or NaN where it is not judged or they are not known."""
    p_values = np.full(len(judged), np.nan)
    if otoc is None:
        return p_values
    for row in np.flatnonzero(judged).tolist():
        test = (evidence.mitigated or evidence.unmitigated)[row].letters_p_value
        p_value = test(otoc[row], exact.discarded_weight[row], exact.window_error[row]) if test else None
        if p_value is not None:
            p_values[row] = p_value
    return p_values


def _verdict(comparison: Comparison, evidence: Evidence) -> str:
    """The comparison in words."""
    shifts = comparison.reference_window_error
    if shifts is None:
        shifts = np.zeros(len(evidence.times))
    judged = ~np.isnan(comparison.p_value)
    level = f"at the {SIGNIFICANCE:.0%} level"
    if comparison.agrees is None:
        causes = dict.fromkeys(_why_not_judged(evidence, row, shifts[row]) for row in np.flatnonzero(~judged).tolist())
        sentences = [f"Not judged at t = {listed(evidence.times[~judged])}: {', or '.join(causes)}."]
        if judged.any():
            sentences.append("The other times agree with the reference.")
    elif comparison.agrees:
        sentences = [f"The shots agree with the reference {level}."]
    else:
        worst_time = evidence.times[np.nanargmin(comparison.p_value)]
        sentences = [f"The shots disagree with the reference {level}, most of all at t = {worst_time:g}."]
        if evidence.mitigated:
            sentences.append("That is beyond the usual bias of mitigation.")
    shift = shifts[judged].max(initial=0)
    if shift:
        sentences.append(f"The reference is that of a window, whose means may be off by about {shift:.1g}.")
    bars = comparison.reference_errors
    bar = np.maximum(bars.length, bars.mass)[judged].max(initial=0) if bars else 0
    if bar:
        sentences.append(f"That allows for the reference's own error bars, which reach {bar:.1g} in the means.")
    return " ".join(sentences)


def _why_not_judged(evidence: Evidence, row: int, window_error: float) -> str:
    if evidence.mitigated and evidence.mitigated[row].too_noisy:
        return "the noise is too strong to undo"
    if window_error > 0:
        return "the reference's window is too narrow"
    return "the reference is too truncated"


def advise_on_steps(reference: Reference, bars: Floats, weights: Floats | None = None) -> str:
    """The `trotter_advice` for a run, which tries shorter steps on its reference."""
    errors = reference.trotter_error(weights)
    if errors is None:
        return ""
    find_step = partial(reference.step_that_would_do, weights=weights)
    return trotter_advice(reference.ensemble.times, errors, bars, reference.dt, reference.order, find_step)


def trotter_advice(
    times: Floats,
    errors: Floats,
    bars: Floats,
    dt: float,
    order: int,
    find_step: Callable[[Floats], float | None] | None = None,
) -> str:
    """A warning if a Trotter error is both notable and larger than its error bar, and otherwise nothing.

    The last axis of `errors` and `bars` is time. `find_step` looks for a step that keeps within some tolerances.
    Where it finds none, the step is estimated from the order of the splitting.
    """
    tolerances = np.fmax(bars, NOTABLE_TROTTER_ERROR)
    too_large = errors > tolerances
    if not too_large.any():
        return ""
    step = find_step(tolerances) if find_step else None
    if step:
        remedy = f"dt={step:g} would do."
    else:
        reduction = (tolerances[too_large] / errors[too_large]).min()
        guess = dt / 2 * reduction ** (1 / order)  # The halving is a margin, as resonances can break the power law.
        remedy = f"dt={guess:.2g} should do, but that is an estimate: trying it would take too long."
    affected = times[too_large.reshape(-1, len(times)).any(axis=0)]
    return (
        f"At t = {listed(affected)}, steps of {dt:g} move the mean length or mass "
        f"by up to {errors[too_large].max():.2g} from continuous time, which is more than the error bar. {remedy}"
    )


def listed(times: Floats) -> str:
    """The first few times, for a message. One that is repeated is named once."""
    words = list(dict.fromkeys(f"{time:g}" for time in times))
    if len(words) > _MOST_LISTED:
        words = [*words[:_MOST_LISTED], "..."]
    return ", ".join(words)
