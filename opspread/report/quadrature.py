"""The trapezoidal rule from t = 0 to L: its weights, its error, and the times that are too sparse for it."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from opspread.base.arrays import Floats
from opspread.base.errors import InputError
from opspread.base.limits import MAX_SITES
from opspread.model.operators import parse_terms
from opspread.model.paulis import largest_coupling

if TYPE_CHECKING:
    import xarray as xr

# `benchmarks/error_bars.py times` checks all of these against finely resolved curves.
_ROUGHNESS = 2.0  # the weight of the steps' own errors, beside that of their signed sum
_UNSEEN = 0.002  # sites, in steps of 1 / J: strong fields add ripples that may fall between all the times
_LARGEST_ERROR = 0.05  # sites
_LARGEST_SHARE = 0.01  # of the average, where that allows more
_PHASE_PER_TIME = 0.6  # The more times share the average, the further the fastest coupling may turn between two.
_PHASE_LIMITS = (1.0, 5.0)  # At 2π, the oscillation of two sites would look like a constant.
_ADVISED_PHASE = 0.25
_COUPLING_OF_A_CIRCUIT = 2.0


class Pace(NamedTuple):
    """How fast a model can move an operator."""

    coupling: float  # four times the largest coefficient of a term that joins sites, which is J in an XXZ chain
    has_periods: bool = False
    is_known: bool = True


def pace_of(data: "xr.Dataset") -> Pace:
    """What a result records of its fastest chain. A model that it says nothing about is taken to have J = 1."""

    def setting(name: str, default: float) -> Floats:
        return np.abs(data[name].values if name in data.variables else data.attrs.get(name, default))

    models = set(np.ravel(data.attrs.get("model", "")))
    if "largest_coupling" in data.data_vars and data["largest_coupling"].notnull().any():
        couplings = data["largest_coupling"]
        if (couplings > 0).any():
            return Pace(float(couplings.max()))
        models = {"circuit"}
    if models == {"circuit"}:
        return Pace(_COUPLING_OF_A_CIRCUIT, has_periods=True)
    if models == {"xxz"}:
        return Pace(max(setting("hopping", 1).max(), setting("delta", 0).max()))
    if models == {"lbit"} and "couplings" in data.attrs:
        return Pace(4 * setting("couplings", 0).max())
    if models == {"lbit"}:
        return Pace(4 * setting("strength", 1).max() * np.exp(-setting("kappa", 0).min()))
    if "hamiltonian" in data.attrs:
        texts = [str(text) for text in np.ravel(data.attrs["hamiltonian"]) if text]
        terms = [term for text in texts for term in parse_terms(text, MAX_SITES)]
        return Pace(largest_coupling(terms))
    return Pace(1.0, is_known=False)


class Trapezoid(NamedTuple):
    """The mean of the broken line through some times."""

    times: Floats  # They rise from 0, and only the last may lie beyond the end.
    end: int
    pace: Pace

    @property
    def gaps(self) -> Floats:
        return np.diff(self.times)

    @property
    def inside(self) -> Floats:
        """The part of each gap that lies before the end."""
        return np.diff(self.times.clip(max=self.end))

    @property
    def is_exact(self) -> bool:
        """A circuit has no values between its periods, so with all of them nothing is left out."""
        return self.pace.has_periods and self.gaps.max() <= 1

    def weights(self) -> Floats:
        """The weight of each time."""
        to_right = self.inside**2 / (2 * self.gaps)
        return (np.r_[self.inside - to_right, 0] + np.r_[0, to_right]) / self.end

    def error(self, values: Floats, noise: Floats) -> Floats:
        """Estimate the rule's error from the bends of the curves, whose last axis is time.

        The signed sum over the gaps is the error of a smooth curve. Their sum in quadrature stands for what a rough
        one does between the times. A bend counts only as far as twice the `noise` of its values does not explain it.
        """
        if self.is_exact:
            return 0 * values.sum(axis=-1)
        if len(self.gaps) == 1:
            return np.abs(values[..., 1] - values[..., 0]) / 2
        before, after = self.gaps[:-1], self.gaps[1:]
        bends = np.diff(np.diff(values) / self.gaps)
        scatter = (noise[..., :-2] / before) ** 2 + (noise[..., 2:] / after) ** 2
        scatter += (noise[..., 1:-1] * (1 / before + 1 / after)) ** 2
        curvatures = np.sign(bends) * np.sqrt((bends**2 - 4 * scatter).clip(0)) * 2 / (before + after)

        areas = (self.gaps * self.inside**2 / 4 - self.inside**3 / 6) / self.end  # between a chord and t² / 2
        by_left_end = areas * np.concatenate([curvatures[..., :1], curvatures], axis=-1)
        by_right_end = areas * np.concatenate([curvatures, curvatures[..., -1:]], axis=-1)
        smooth = (by_left_end + by_right_end).sum(axis=-1) / 2
        rough = np.sqrt((by_left_end**2 + by_right_end**2).sum(axis=-1) / 2)
        unseen = _UNSEEN * min(self.gaps.max() * self.pace.coupling, 2) ** 2
        return np.sqrt(smooth**2 + (_ROUGHNESS * rough) ** 2 + unseen**2)

    def check_gaps(self) -> None:
        """Refuse gaps in which the curve could swing out and back unseen."""
        effective_count = 1 / (self.weights() ** 2).sum()
        allowed_phase = np.clip(_PHASE_PER_TIME * effective_count, *_PHASE_LIMITS)
        if self.is_exact or self.gaps.max() * self.pace.coupling <= allowed_phase * (1 + 1e-9):
            return
        widest = self.gaps.argmax()
        self._refuse(f"nothing is known between t = {self.times[widest]:.4g} and {self.times[widest + 1]:.4g}")

    def check_error(self, error: "xr.DataArray", average: "xr.DataArray") -> None:
        """Refuse an average whose estimated error is too large. For many chains, that of their mean decides."""
        may_be_all_periods = not self.pace.is_known and (self.gaps == 1).all()
        if may_be_all_periods:  # A circuit could not have more times, so the average just carries its error.
            return
        if "realization" in error.dims:
            error, average = error.mean("realization"), average.mean("realization")
        is_too_large = (error > _LARGEST_ERROR) & (error > _LARGEST_SHARE * abs(average))
        if is_too_large.any():
            self._refuse(f"the average may be off by {float(error.where(is_too_large).max()):.2g}")

    def _refuse(self, cause: str) -> None:
        steps = self.end
        if not self.pace.has_periods:
            by_coupling = self.end * self.pace.coupling / _ADVISED_PHASE
            steps = math.ceil(max(by_coupling, 2 * len(self.gaps), 8))
        raise InputError(
            f"The times do not resolve the interval from 0 to L = {self.end}: {cause}. "
            f'The times "0:{self.end}:{steps + 1}" would do.'
        )
