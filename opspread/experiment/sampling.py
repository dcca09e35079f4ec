"""How the shots of an experiment are taken."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from opspread.base.errors import InputError, choose, shown
from opspread.base.limits import MAX_LAYERS, MAX_SHOTS, flag, positive, real, whole
from opspread.circuits.copies.packing import Copies, as_copies
from opspread.circuits.template import KINDS, Kind
from opspread.experiment.protocols.bell import Bell
from opspread.experiment.protocols.echo import Echo
from opspread.experiment.protocols.protocol import Protocol
from opspread.model.chains import as_seed
from opspread.model.schedule import check_order

DEFAULT_PROTOCOL: Protocol = Bell()
PROTOCOLS = {protocol.name: protocol for protocol in (DEFAULT_PROTOCOL, Echo())}

_DEFAULT_SHOTS = 20_000
_MOST_SECONDS = 100_000  # A policy: more than a day of QPU time.

EXTRAPOLATE = "extrapolate"
Mitigation = bool | str | None


def as_protocol(protocol: object) -> Protocol:
    if isinstance(protocol, Protocol):
        return protocol
    return PROTOCOLS[choose("protocol", protocol, PROTOCOLS)]


def as_mitigation(mitigate: object) -> Mitigation:
    if mitigate is None:
        return None
    if isinstance(mitigate, str) and mitigate.strip().lower() == EXTRAPOLATE:
        return EXTRAPOLATE
    try:
        return flag("mitigate", mitigate)
    except InputError:
        raise InputError(f'mitigate must be True, False, "extrapolate" or None, not {shown(mitigate)}.') from None


def kinds_for(mitigation: Mitigation) -> list[Kind]:
    """The versions of a circuit that a mitigation needs, in the order of the fields of `Shots`."""
    if mitigation == EXTRAPOLATE:
        return list(KINDS)
    if mitigation:
        return [Kind(), Kind(calibration=True)]
    return [Kind()]


def _as_shots(shots: Any) -> int | list[int]:
    is_list = isinstance(shots, list | tuple) or getattr(shots, "ndim", 0) > 0
    if is_list:
        return [whole("shots", each, 1, MAX_SHOTS) for each in shots]
    return _DEFAULT_SHOTS if shots is None else whole("shots", shots, 1, MAX_SHOTS)


class Split(NamedTuple):
    """The shots of one layer at one time. All circuits of a job have equally many, so some of them are repeated."""

    shots: int  # of each circuit
    repeats: Sequence[int]  # for each of the `KINDS`; 0 for one that is not run

    def shots_of(self, kind: Kind) -> int:
        return self.shots * self.repeats[KINDS.index(kind)]

    def calibrations(self, *, folded: bool) -> list[bool]:
        """For each binding of the plain or of a folded circuit in turn, whether it is a calibration.

        >>> Split(50, [2, 1, 3, 1]).calibrations(folded=False)
        [False, False, True]
        """
        by_kind = zip(KINDS, self.repeats, strict=True)
        return [kind.calibration for kind, count in by_kind if kind.folded == folded for _ in range(count)]


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The settings of `run` that shape the circuits and their shots. They are checked on construction."""

    shots: int | Sequence[int] | None = None  # one number, or one for each time
    qpu_seconds: float | None = None  # in place of the shots
    dt: float = 0.25
    order: int = 2
    layers: int | None = None  # By default the protocol chooses.
    seed: int | None = None
    mitigate: Mitigation = None
    protocol: Protocol = DEFAULT_PROTOCOL
    copies: Copies = 1  # those asked for

    def __post_init__(self) -> None:
        has_budget = self.qpu_seconds is not None
        if has_budget and self.shots is not None:
            raise InputError("Give either shots or qpu_seconds, not both: the shots follow from the seconds.")
        shots = None if has_budget else _as_shots(self.shots)
        fewest_shots = MAX_SHOTS if shots is None else int(min(np.atleast_1d(shots), default=1))
        layers = self.layers
        if layers is None and self._has_default_protocol:  # Stored sweeps and the names of streams hold this number.
            layers = DEFAULT_PROTOCOL.default_layers(fewest_shots, sites=1, noisy=False)
        vars(self).update(
            shots=shots,
            qpu_seconds=real("qpu_seconds", self.qpu_seconds, 0, _MOST_SECONDS) if has_budget else None,
            dt=positive("dt", self.dt),
            order=check_order(self.order),
            layers=None if layers is None else min(whole("layers", layers, 1, MAX_LAYERS), fewest_shots),
            seed=as_seed(self.seed),
            mitigate=as_mitigation(self.mitigate),
            copies=as_copies(self.copies),
        )

    @property
    def _has_default_protocol(self) -> bool:
        return self.protocol.name == DEFAULT_PROTOCOL.name

    @property
    def extrapolate(self) -> bool:
        return self.mitigate == EXTRAPOLATE

    def kinds(self, *, noisy: bool) -> list[Kind]:
        """The versions of each circuit that are run. By default there is a calibration wherever there is noise."""
        return kinds_for(noisy if self.mitigate is None else self.mitigate)

    def shots_by_time(self, times: int) -> list[int]:
        assert self.shots is not None  # Those of a budget are known only on a device.
        if isinstance(self.shots, int):
            return [self.shots] * times
        if len(self.shots) != times:
            raise InputError(
                f"shots lists {len(self.shots)} numbers for {times} times. Give one number, or one for each time."
            )
        return list(self.shots)

    def rng(self, purpose: str, index: int, stream: str | None = None) -> np.random.Generator:
        """Independent random numbers for each purpose, each time and each `stream`, which names a whole call."""
        words = (purpose + (stream or "")).encode()
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index, *words)))

    def to_json(self) -> dict[str, Any]:
        """The settings as plain values. The protocol, the copies and a budget are left out at their defaults."""
        record = {name: value for name, value in vars(self).items() if name != "protocol"}
        if self.qpu_seconds is None:
            del record["qpu_seconds"]
        if not self._has_default_protocol:
            record["protocol"] = self.protocol.name
        if self.copies == 1:
            del record["copies"]
        return record

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """From `to_json`, or from settings that a user has named."""
        protocol = as_protocol(record.get("protocol", DEFAULT_PROTOCOL))
        return cls(**{**record, "protocol": protocol})
