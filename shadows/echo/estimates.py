"""Plain estimates from the shots of an echo, each with an error bar that holds the choice of its states.

The identity never flips a site, and any other letter flips it two times in three. So 1 for a site that is kept, and
−½ for one that is flipped, is on average 1 for the identity and 0 for the rest. Its product over some sites estimates
the chance that all of them hold the identity.
"""

from dataclasses import replace

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.results import Observables
from opspread.shadows.alphabets import FLIPS
from opspread.shadows.clipping import clipped
from opspread.shadows.echo.masses import inverted, with_fitted_masses
from opspread.shadows.estimates import with_unseen
from opspread.shadows.letters import tolerance_of_bars
from opspread.shadows.noise.extrapolation import pairwise
from opspread.shadows.noise.mitigation import FULL_SITES_OF_AN_ECHO, Mitigated
from opspread.shadows.resampling import Grouped, Jackknife, require_enough_states, spread
from opspread.shadows.snapshots import Snapshots

_EMPTY = np.array([1.0, -0.5])  # the estimate that a site holds the identity, if it is kept and if it is flipped
_VALUES_AT_ONCE = 2**20  # This bounds the memory.


def estimate(snapshots: Snapshots) -> Mitigated:
    """Every observable that the shots give, averaged over the chains, with what the verdict needs to test them."""
    jackknife = Jackknife.by_block([snapshots])
    require_enough_states(jackknife)
    sums = _Sums(jackknife.sets[0])
    signed = sums.observables(jackknife.as_measured()).at(0)
    error = with_unseen(pairwise(spread, sums.observables(jackknife.within_chains()), signed), snapshots)
    estimates = clipped(signed, error, by_bars=True)
    if snapshots.chains > 1:
        between_chains = pairwise(spread, sums.observables(jackknife.between_chains()), signed)
        estimates = estimates.with_ensemble_errors(between_chains.length, between_chains.mass)
    assert error.otoc is not None
    found = Mitigated(
        estimates=estimates,
        signed=signed,
        shot_noise=error,
        full=sums.is_narrow,
        degrees_of_freedom=jackknife.degrees_of_freedom,
        shots=max(jackknife.sets[0].whole // FLIPS.dilution, 1),
        too_noisy=False,
        otoc_tolerance=tolerance_of_bars(error.otoc, np.zeros_like(error.otoc), jackknife),
    )
    return found if sums.is_narrow else with_fitted_masses(found, len(snapshots.active), is_unfolded=False)


class _Sums:
    """What the estimates need of the shots, summed within each group."""

    def __init__(self, shots: Grouped) -> None:
        self._shots = shots
        self._active = np.array(shots.snapshots.active)
        self._sites = shots.snapshots.sites
        self.is_narrow = len(self._active) <= FULL_SITES_OF_AN_ECHO
        self._ends = _ends(shots).reshape(len(shots.chain), -1)
        self._flips = shots.table(shots.snapshots.paulis.sum(axis=1, dtype=np.int64), len(self._active) + 1)

    def observables(self, weights: Floats) -> Observables:
        """For each replicate. On a wide circuit, `p_mass` holds the distribution of the number of flips."""
        active, sites = self._active, self._sites
        left, right = (each.ravel() for each in np.meshgrid(active, active, indexing="ij"))
        ends = self._shots.mean(self._ends, weights)

        def histogram(values: Floats, bins: int) -> Floats:
            return np.array([np.bincount(values.clip(0).astype(int), row, bins) for row in ends])

        flips = self._shots.mean(self._flips, weights)
        p_mass = np.zeros((len(weights), sites + 1))
        p_mass[:, : len(active) + 1] = inverted(flips) if self.is_narrow else flips
        otoc = np.ones((len(weights), sites, 3))
        otoc[:, active] = FLIPS.correlators(self._shots.letters(weights))[..., 1:]
        density = (1 - otoc).sum(axis=2) / 4
        found = Observables(
            p_length=histogram(right + 1, sites + 1),
            p_mass=p_mass,
            p_width=histogram(right - left, sites),
            p_left=histogram(left + 1, sites + 1),
            density=density,
            otoc=otoc,
        )
        return replace(found, mass=density.sum(axis=1))


def _ends(shots: Grouped) -> Floats:
    """(group, leftmost site, rightmost site) sums of the estimate that the string has these two ends."""
    assert shots.weight is not None
    flipped = shots.snapshots.paulis
    width = flipped.shape[1]
    # within[a, b] estimates that the string lies on the sites from a up to, but without, b.
    within = np.zeros((len(shots.chain), width + 1, width + 1))
    by_group = np.split(np.argsort(shots.group, kind="stable"), np.cumsum(shots.sizes)[:-1])
    for group, rows in enumerate(by_group):
        for some in np.array_split(rows, 1 + len(rows) * width // _VALUES_AT_ONCE):
            empty = _EMPTY[flipped[some].T]  # (site, shot)
            before = np.vstack([shots.weight[some], empty]).cumprod(axis=0)
            beyond = np.vstack([np.ones(len(some)), empty[::-1]]).cumprod(axis=0)[::-1]
            within[group] += before @ beyond.T
    within = np.triu(within, 1)  # O is traceless, so no string lies on no site.
    return np.triu(within[:, :-1, 1:] - within[:, 1:, 1:] - within[:, :-1, :-1] + within[:, 1:, :-1])
