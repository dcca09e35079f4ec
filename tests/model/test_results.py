"""Records that lack some observables, and the datasets made from them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.testing import assert_allclose

from opspread.model.results import Observables, Record, dataset, named_as
from opspread.model.variables import ERROR


@dataclass(frozen=True, kw_only=True)
class WithErrors(Record):
    value: Observables
    error: Observables = field(metadata=named_as(ERROR))


def test_what_is_absent_is_left_out_of_the_dataset():
    rows = [
        WithErrors(value=Observables(p_length=np.array(histogram)), error=Observables(length=np.array(bar)))
        for histogram, bar in (([0, 0.75, 0.25], 0.1), ([0, 0.5, 0.5], 0.2))
    ]
    result = dataset(np.array([1.0, 2.0]), WithErrors.stack(rows), {})
    assert list(result) == ["length", "length_error", "p_length"]
    assert "m" not in result.dims
    assert_allclose(result.length, [1.25, 1.5])
    assert_allclose(result.length_error, [0.1, 0.2])


def test_a_shift_is_taken_among_the_means_that_both_records_have():
    both = Observables(p_length=np.array([0, 0.5, 0.5]), p_mass=np.array([0, 0, 1.0]))
    assert both.shift_from(Observables(length=np.array(1.25))) == 0.25
    assert both.shift_from(Observables(length=np.array(1.25), mass=np.array(1.0))) == 1.0
