"""The observables at one time with their whole error bars, from as many states as the error asked for needs."""

import math
from dataclasses import dataclass

import numpy as np

from opspread.base.arrays import Floats
from opspread.reference.solution import Doubt, Solution, some_observables
from opspread.reference.typicality.bars import ENOUGH_FOR_SCATTER, statistical_error
from opspread.reference.typicality.evolution import Compiled, Evolution
from opspread.reference.typicality.kernel.program import Register
from opspread.reference.typicality.masses import MassFit, fit_p_mass
from opspread.reference.typicality.probes import Probes
from opspread.reference.typicality.sampling import Sampler, register_for

# These are policies, and not fits.
_PROBES_PER_PRODUCT_STATE = 10  # A product state costs two probes, so P(m) adds a fifth to the work.
_PRODUCT_STATES = (6, 256)  # at least and at most
_LEAST_SHARE = 0.5  # of the error asked for is left to the states, however much the step takes

_ROUNDING = 1e-7  # what single precision adds to the distance, for the root of each gate


def product_states(probes: int, states: float) -> int:
    """How many product states go to P(m), beside so many probes on so many random states."""
    return int(np.clip(probes * states // _PROBES_PER_PRODUCT_STATE, *_PRODUCT_STATES))


@dataclass(frozen=True)
class Estimate:
    """The work at one time. `distance` is how far the evolution's steps leave O(t) from the one that is meant."""

    evolution: Evolution
    distance: float
    probes: Probes
    sampler: Sampler

    def solve(self, error: float) -> Solution:
        correlators = self._draw_until(error)
        values = {name: weights @ correlators.mean(axis=1) for name, weights in self.probes.weights.items()}
        bars = {name: self._statistical_error(name, correlators) for name in values}

        # Making a distribution positive bends it alike in every chain. So the means stay as they were measured.
        bends = {}
        for name in values.keys() & {"p_length", "p_left"}:
            distribution = self._distribution(self.probes.weights[name], correlators)
            values[name], bends[name] = distribution, np.abs(distribution - values[name])
        values["p_mass"], bars["p_mass"], bends["p_mass"] = self._p_mass(correlators, values["mass"], bars["mass"])

        biases = {name: np.hypot(self._step_error(name, values), bends.get(name, 0)) for name in bars}
        bars = {name: np.hypot(bar, biases[name]) for name, bar in bars.items()}
        is_too_rough = max(bars["length"], bars["mass"]) > error
        return Solution(
            observables=some_observables(**values),
            errors=some_observables(**bars),
            systematic=some_observables(**biases),
            states_id=np.array(self.sampler.label),
            doubt=Doubt(doubtful=np.array(is_too_rough)),
        )

    @property
    def _sites(self) -> int:
        return len(self.evolution.sites)

    def _draw_until(self, error: float) -> Floats:
        """The (probe, state) correlators of enough states."""
        compiled = Compiled(self.evolution, register_for(self._sites))
        copies = compiled.register.copies
        widest_spread = (self.evolution.sites[-1] - self.evolution.sites[0]) / 2
        left_by_the_step = math.sqrt(max(0, error**2 - (self._whole_distance * (widest_spread + 1)) ** 2))
        allowed = max(left_by_the_step, _LEAST_SHARE * error)
        batches: list[Floats] = []
        wanted = 1
        while True:
            batches += [
                self.sampler.correlators(compiled, self.probes.all, batch) for batch in range(len(batches), wanted)
            ]
            correlators = np.hstack(batches)
            reached = max(float(self._statistical_error(name, correlators)) for name in ("length", "mass"))
            if reached <= allowed:
                return correlators
            # The bound for few states asks for too many, and a scatter is itself uncertain. So go there in stages.
            most = max(2 * len(batches), ENOUGH_FOR_SCATTER // copies)
            wanted = min(math.ceil(len(batches) * (reached / allowed) ** 2), most)

    def _p_mass(self, correlators: Floats, mass: Floats, mass_error: Floats) -> MassFit:
        """With a bin for each mass that the whole chain allows."""
        compiled = Compiled(self.evolution, Register.of(self._sites))
        flips = self.sampler.flips(compiled, product_states(*correlators.shape))
        fitted = fit_p_mass(flips, float(mass.clip(1, self._sites)), float(mass_error))
        unreached = len(self.probes.weights["p_length"]) - 1 - self._sites
        return MassFit(*(np.pad(each, (0, unreached)) for each in fitted))

    def _distribution(self, weights: Floats, correlators: Floats) -> Floats:
        """Noise can leave a bin below 0. So the cumulative sum is made to rise, by moving its least certain points."""
        from scipy.optimize import isotonic_regression  # It is slow to import.

        reached = np.flatnonzero(weights.any(axis=1))
        cumulative = weights[reached].cumsum(axis=0)
        errors = statistical_error(cumulative, correlators, self.probes.all, self._sites)
        rising = isotonic_regression(cumulative @ correlators.mean(axis=1), weights=(errors + _ROUNDING) ** -2).x
        distribution = np.zeros(len(weights))
        distribution[reached] = np.diff(rising[:-1].clip(0, 1), prepend=0, append=1)
        return distribution

    def _statistical_error(self, name: str, correlators: Floats) -> Floats:
        return statistical_error(self.probes.weights[name], correlators, self.probes.all, self._sites)

    @property
    def _whole_distance(self) -> float:
        return self.distance + _ROUNDING * math.sqrt(1 + len(self.evolution.gates))

    def _step_error(self, name: str, values: dict[str, Floats]) -> Floats:
        """Half of the most that the distance δ can shift a mean over the strings: 2δ times its standard deviation."""
        value = values[name]
        if name in ("length", "mass"):
            distribution = values[f"p_{name}"]
            variance = distribution @ (np.arange(len(distribution)) - value) ** 2
        elif name in ("otoc", "autocorrelation"):
            variance = 1 - value**2
        else:
            variance = value * (1 - value)
        return np.asarray(self._whole_distance * (np.sqrt(np.maximum(variance, 0)) + self._whole_distance))
