"""A `NoisySampler` from a sampler that takes the rows of a batch one by one, and knows nothing of misreading."""

from collections.abc import Callable, Iterator

import numpy as np

from opspread.base.arrays import Codes, Floats
from opspread.circuits.bits import from_bits, to_bits
from opspread.circuits.template import NoisyBatch, NoisySampler

RowSampler = Callable[[NoisyBatch, np.random.Generator], Iterator[tuple[int, int, Codes]]]
"""Gives the (shot, site) outcomes before any misreading, each after its kind and its row in the batch."""


def row_by_row(sampler: RowSampler, bits_per_site: int, misreading: Floats) -> NoisySampler:
    def sample(batch: NoisyBatch, rng: np.random.Generator) -> list[Codes]:
        pieces = {
            (calibration, row): _misread(outcomes, bits_per_site, misreading, rng)
            for calibration, row, outcomes in sampler(batch, rng)
        }
        rows = range(len(batch.shots))
        return [np.concatenate([pieces[calibration, row] for row in rows]) for calibration in batch.calibrations]

    return sample


def _misread(outcomes: Codes, bits_per_site: int, misreading: Floats, rng: np.random.Generator) -> Codes:
    bits = to_bits(outcomes, bits_per_site)
    chances = misreading[np.arange(len(misreading)), bits]
    return from_bits(bits ^ (rng.random(bits.shape) < chances), bits_per_site)
