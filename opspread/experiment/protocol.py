"""How the shots of an experiment are taken."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opspread.base.errors import InputError, choose, shown
from opspread.base.limits import MAX_LAYERS, MAX_SHOTS, flag, positive, whole
from opspread.circuits.choi import Kind
from opspread.model.chains import as_seed
from opspread.model.schedule import check_order

_SIMULATORS = ("aer", "aer_mps", "stim")

EXTRAPOLATE = "extrapolate"
Mitigation = bool | str | None
KINDS = [Kind(calibration, folded) for folded in (False, True) for calibration in (False, True)]
"""In the order of the fields of `Shots`."""


def as_mitigation(mitigate: object) -> Mitigation:
    if isinstance(mitigate, str) and mitigate.strip().lower() == EXTRAPOLATE:
        return EXTRAPOLATE
    try:
        return None if mitigate is None else flag("mitigate", mitigate)
    except InputError:
        raise InputError(f'mitigate must be True, False, "extrapolate" or None, not {shown(mitigate)}.') from None


def backend_name(name: object) -> str:
    spelt = str(name).strip().lower().replace("-", "_")
    if re.fullmatch(r"(fake|ibm)_\w+", spelt):
        return spelt
    return choose("backend", name, (*_SIMULATORS, "fake_berlin", "fake_boston", "ibm_berlin", "ibm_boston"))


def simulator_name(name: object) -> str:
    if (spelt := backend_name(name)).startswith("ibm_"):
        raise InputError(f"A sweep takes shots on simulators only, not on {spelt}. Submit each chain with `run`.")
    return spelt


@dataclass(frozen=True, kw_only=True)
class Protocol:
    shots: int | Sequence[int] = 20_000  # one number, or one for each time
    dt: float = 0.25
    order: int = 2
    layers: int = 32
    seed: int | None = None
    mitigate: Mitigation = None

    def __post_init__(self) -> None:
        listed = isinstance(self.shots, list | tuple) or getattr(self.shots, "ndim", 0) > 0
        given: Any = self.shots if listed else [self.shots]
        shots = [whole("shots", each, 1, MAX_SHOTS) for each in given]
        vars(self).update(
            shots=shots if listed else shots[0],
            dt=positive("dt", self.dt),
            order=check_order(self.order),
            layers=min(whole("layers", self.layers, 1, MAX_LAYERS), min(shots, default=1)),
            seed=as_seed(self.seed),
            mitigate=as_mitigation(self.mitigate),
        )

    def rng(self, purpose: str, index: int) -> np.random.Generator:
        """An independent stream for each purpose and each time."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index, *purpose.encode())))

    @property
    def extrapolate(self) -> bool:
        return self.mitigate == EXTRAPOLATE

    def kinds(self, *, noisy: bool) -> list[Kind]:
        """The versions of each circuit that are run. By default there is a calibration wherever there is noise."""
        calibrate = noisy if self.mitigate is None else self.mitigate
        return KINDS[: 4 if self.extrapolate else 2 if calibrate else 1]
