"""Sharing a budget of QPU seconds among the times, and among the kinds of circuit of each.

The seconds are first shared as if any number of shots could be run. Those numbers are then rounded to what jobs can
hold, in several ways, of which the one that loses the least is kept.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opspread.base.arrays import Floats, Ints
from opspread.base.errors import InputError
from opspread.circuits.backends.ibm import twirls
from opspread.circuits.template import KINDS
from opspread.experiment.design import Design
from opspread.experiment.hardware.chunks import Load, most_jobs, time_groups
from opspread.experiment.hardware.costs import SECONDS_PER_JOB, Placed
from opspread.experiment.hardware.forecast import outlooks
from opspread.experiment.sampling import Split
from opspread.model.results import Record
from opspread.shadows.noise.forecast import Expected, Outlook

# All of these are policy. `benchmarks/budget.py split` holds what comes of them against equal shots.
_POWER = 4  # The sum of this power of the bars is made least. A higher one makes them more alike, but larger.
_NEAR_THE_FLOOR = (
    1.05  # Within this factor of the bar that endless shots would leave, a bar counts for next to nothing,
)
_LAST_RESORT = 0.01  # namely as this share of itself.
_PORTIONS = 300  # in which the seconds are handed out
_MOST_REPEATS = (1, 2, 3, 4, 6, 8)  # those that are tried
_MOST_GROUPS = 5  # of times, each of which has jobs of its own
_LOSS_BY_A_REPEAT = 0.01  # Repeats swell the upload, so one of every circuit must lower the variances by this share.
_FOR_CHEAP_KINDS = 2  # The layers are chosen for shots so many times fewer than an equal share.


@dataclass(frozen=True)
class Jobs:
    """What the jobs of a run may hold, and what its circuits take up in them."""

    placed: list[Placed]
    limit: Load
    most_bytes: float  # of the circuits of one job
    twirl: bool

    def seconds(self, splits: list[Split], layers: int) -> float:
        """The QPU time, which is never less than the estimate for the jobs that are made of these splits."""
        loads = np.array([each.load_of_a_layer(split) for each, split in zip(self.placed, splits, strict=True)])
        uploads = [float(each.upload) for each in self.placed]
        groups = time_groups(uploads, [split.shots for split in splits], self.most_bytes)
        jobs = sum(most_jobs(loads[times], self.limit, layers) for times in groups)
        return SECONDS_PER_JOB * jobs + float((_executions(splits, layers) * self.prices).sum())

    @cached_property
    def prices(self) -> Floats:
        return _prices(self.placed)

    def whole_shots(self, most: float) -> int:
        """The most shots of a circuit, up to these but at least one, that its twirls do not round up."""
        shots = max(int(most), 1)
        count = twirls(shots)[0] if self.twirl else 1
        return shots // count * count


def _prices(placed: list[Placed]) -> Floats:
    """The (time, kind) seconds of one execution. The two folded circuits run equally often."""
    prices = np.zeros((len(placed), len(KINDS)))
    for time, each in enumerate(placed):
        plain, *halves = (load.seconds for load in each.single_shots.values())
        prices[time] = [np.mean(halves or 0) if kind.folded else plain for kind in KINDS]
    return prices


def _executions(splits: list[Split], layers: int) -> Ints:
    """Those of each (time, kind)."""
    return layers * np.array([[split.shots_of(kind) for kind in KINDS] for split in splits])


@dataclass(frozen=True, kw_only=True)
class Shares(Record):
    """How a budget is split. A kind of circuit that is not run has None."""

    shot_seconds: Floats
    signal_shots: Ints | None
    calibration_shots: Ints | None
    folded_signal_shots: Ints | None
    folded_calibration_shots: Ints | None


def shares_of(design: Design, placed: list[Placed]) -> Shares | None:
    """None for a design without a budget."""
    if not design.splits:
        return None
    executions = _executions(design.splits, design.layer_count)
    signal, calibration, folded_signal, folded_calibration = (each if each.any() else None for each in executions.T)
    return Shares(
        shot_seconds=(executions * _prices(placed)).sum(axis=1),
        signal_shots=signal,
        calibration_shots=calibration,
        folded_signal_shots=folded_signal,
        folded_calibration_shots=folded_calibration,
    )


def spend(design: Design, jobs: Jobs) -> Design:
    """The design with the layers and the shots that make the most of its `qpu_seconds`."""
    seconds = design.sampling.qpu_seconds
    assert seconds is not None
    kinds = len(design.sampling.kinds(noisy=True))
    equal_shots = (seconds - SECONDS_PER_JOB) / jobs.prices[:, :kinds].sum()
    few_shots = max(int(equal_shots / _FOR_CHEAP_KINDS), 0)
    design = design.with_layers(design.layers_for(few_shots))
    least = jobs.seconds([_split(1, np.ones(kinds))] * len(jobs.placed), design.layer_count)
    if seconds <= least:
        raise InputError(
            f"qpu_seconds={seconds:g} is too little: one shot of each circuit takes {least:.1f} s, with the "
            f"{SECONDS_PER_JOB:g} s that a job takes to load. Give well over that, or take fewer times or chains."
        )
    prices = jobs.prices[:, :kinds]
    by_time = zip(outlooks(design, jobs.placed), prices, strict=True)
    times = [_Time(outlook, price, design.layer_count, design.worth_in_states) for outlook, price in by_time]
    wanted, hopeful = _share(times, seconds - SECONDS_PER_JOB)
    least_bars = np.array([time.expected(shots).error for time, shots in zip(times, wanted, strict=True)])

    def loss(splits: list[Split]) -> float:
        shots = _executions(splits, design.layer_count)[:, :kinds]
        bars = np.array([time.expected(each).error for time, each in zip(times, shots, strict=True)])
        repeats = np.mean([split.repeats[:kinds] for split in splits])
        ratios = (bars[hopeful] + 1e-12) / (least_bars[hopeful] + 1e-12)
        return float(ratios.max() ** 2 + _LOSS_BY_A_REPEAT * repeats)

    def fits(splits: list[Split]) -> bool:
        return jobs.seconds(splits, design.layer_count) < seconds

    roundings = [
        _round(wanted / design.layer_count, _groups(wanted, count), repeats, jobs, fits)
        for count in range(1, min(len(times), _MOST_GROUPS) + 1)
        for repeats in _MOST_REPEATS
    ]
    splits = min(filter(fits, roundings), key=loss)

    # An echo's layers have so few shots that one more for each may not fit, where some more layers do.
    counts = [design.layers_for(int(shots)) for shots in np.linspace(few_shots, equal_shots, _PORTIONS)]
    affordable = [count for count in set(counts) if jobs.seconds(splits, count) < seconds]
    return design.with_layers(max(affordable)).with_splits(splits)


@dataclass(frozen=True)
class _Time:
    """One time, with the kinds of circuit that it runs."""

    outlook: Outlook
    prices: Floats
    layers: int
    states: float

    def shots_for(self, seconds: float) -> Floats:
        if len(self.prices) == 1:
            return (seconds / self.prices).clip(self.layers)
        return self.outlook.best_shots(seconds, self.prices, self.layers, self.states)

    def expected(self, shots: Floats) -> Expected:
        """A run without a calibration is judged as if it had one, as in a dry run."""
        return self.outlook.expected(np.resize(shots, len(self.outlook.variances)), self.states)

    def expected_for(self, seconds: float) -> Expected:
        return self.expected(self.shots_for(seconds))

    def losses(self, seconds: Floats) -> Floats:
        """What is to be made least, for each of these numbers of seconds."""
        bars = np.array([self.expected_for(each).error for each in seconds])
        floor = self.expected(np.full(len(self.prices), np.inf)).error
        return np.maximum(bars, _NEAR_THE_FLOOR * floor) ** _POWER + (_LAST_RESORT * bars) ** _POWER


def _share(times: list[_Time], seconds: float) -> tuple[Floats, list[int]]:
    """The (time, kind) executions, and the times that are worth more than one shot for each layer."""
    hopeful = [index for index, time in enumerate(times) if not time.expected_for(seconds).too_noisy]
    has_hope = bool(hopeful)
    hopeful = hopeful or list(range(len(times)))
    while True:
        spent = _hand_out(times, hopeful, seconds)
        expected = {index: times[index].expected_for(spent[index]) for index in hopeful}
        failing = [index for index in hopeful if expected[index].too_noisy]
        if not failing or not has_hope or len(hopeful) == 1:
            return np.array([time.shots_for(each) for time, each in zip(times, spent, strict=True)]), hopeful
        hopeful.remove(max(failing, key=lambda index: expected[index].error))


def _hand_out(times: list[_Time], hopeful: list[int], seconds: float) -> Floats:
    """The seconds of each time. Beyond one shot for each layer, they go in portions to the hopeful times.

    A time may gain nothing by one more portion and much by several, so all ways are compared, one time after another.
    """
    spent = np.array([time.layers * time.prices.sum() for time in times])
    portion = (seconds - spent.sum()) / _PORTIONS
    counts = np.arange(_PORTIONS + 1)
    left_for_earlier = counts[:, None] - counts  # (portions in all, portions of this time)
    least = np.where(counts == 0, 0, np.inf)  # the loss of the times so far, for each number of portions in all
    choices = []
    for index in hopeful:
        own = times[index].losses(spent[index] + portion * counts)
        losses = np.where(left_for_earlier >= 0, least[left_for_earlier] + own, np.inf)
        choices.append(losses.argmin(axis=1))
        least = losses.min(axis=1)
    left = _PORTIONS
    for index, choice in zip(hopeful[::-1], choices[::-1], strict=True):
        spent[index] += portion * choice[left]
        left -= choice[left]
    return spent


def _groups(wanted: Floats, count: int) -> list[Ints]:
    """So many groups of times that want similar numbers of shots, from those that want the most."""
    sizes = np.log(wanted.max(axis=1))
    descending = np.argsort(-sizes, kind="stable")
    widest_gaps = np.argsort(np.diff(sizes[descending]), kind="stable")[: count - 1]
    return np.split(descending, np.sort(widest_gaps) + 1)


def _round(
    wanted: Floats, groups: list[Ints], most_repeats: int, jobs: Jobs, fits: Callable[[list[Split]], bool]
) -> list[Split]:
    """The largest splits that fit, near the (time, kind) shots wanted of a layer. A group shares its `Split.shots`."""
    repeats = np.zeros_like(wanted)
    shots = np.zeros(len(wanted))  # of each circuit
    prices = jobs.prices[:, : wanted.shape[1]]
    for group in groups:
        repeats[group] = (most_repeats * wanted[group] / wanted[group].max()).round().clip(1)
        shots[group] = (wanted * prices)[group].sum() / (repeats * prices)[group].sum()

    def splits_of(shots: Floats) -> list[Split]:
        return [_split(jobs.whole_shots(each), row) for each, row in zip(shots, repeats, strict=True)]

    def raised(shots: Floats, step: Floats, most_steps: int) -> Floats:
        counts = range(1, most_steps + 1)
        return shots + step * bisect_left(counts, True, key=lambda count: not fits(splits_of(shots + count * step)))

    # All groups grow in proportion, and then each in turn takes what rounding has left.
    most = int(shots.max()) + 1
    shots = raised(np.zeros_like(shots), shots / shots.max(), most).clip(1)
    for group in groups:
        shots = raised(shots, np.isin(np.arange(len(shots)), group).astype(float), most)
    return splits_of(shots)


def _split(shots: int, repeats: Floats) -> Split:
    """The kinds beyond those of `repeats` are not run."""
    return Split(shots, [*map(int, repeats), *[0] * (len(KINDS) - len(repeats))])
