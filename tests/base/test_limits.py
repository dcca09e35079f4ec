"""Numbers and flags count for what they hold, whatever type they come in."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr

import opspread
from opspread import MPS, XXZ, InputError, LBit
from opspread.base.limits import flag, real, real_array, whole
from opspread.sweeps.study_file import as_study

WRAPPERS = [np.array, np.float32, np.longdouble, xr.DataArray, Decimal, lambda value: np.array(value, dtype=object)]


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_single_numbers(wrap):
    method = MPS(dt=wrap(0.25), order=wrap(2), max_bond=wrap(8), cutoff=wrap(0), samples=wrap(16), seed=wrap(1))
    assert repr(method) == repr(MPS(dt=0.25, order=2, max_bond=8, cutoff=0, samples=16, seed=1))
    chain = XXZ.random(wrap(3), wrap(1.5), delta=wrap(0.5), seed=wrap(7), realization=wrap(2))
    plain = XXZ.random(3, 1.5, delta=0.5, seed=7, realization=2)
    xr.testing.assert_identical(opspread.solve(chain, wrap(1.5)), opspread.solve(plain, 1.5))
    assert opspread.choi_circuit(chain, wrap(0.5), dt=wrap(0.25), order=wrap(1)) == opspread.choi_circuit(
        plain, 0.5, dt=0.25, order=1
    )
    assert opspread.PauliNoise(readout=wrap(0.25)) == opspread.PauliNoise(readout=0.25)
    assert (
        LBit.random(wrap(3), wrap(0.5), seed=wrap(1)).couplings.tolist()
        == LBit.random(3, 0.5, seed=1).couplings.tolist()
    )


@pytest.mark.parametrize(
    "values",
    [
        np.array([0.5, 2], dtype=object),
        np.array([0.5, 2], dtype=np.float16),
        [np.array(0.5), np.int8(2)],
        [Fraction(1, 2), Decimal(2)],
        xr.DataArray([0.5, 2]),
        np.ma.array([0.5, 2]),
    ],
)
def test_lists_of_numbers(values):
    assert XXZ(values).fields.tolist() == [0.5, 2]
    assert opspread.solve(XXZ([0, 1]), values).time.values.tolist() == [0.5, 2]
    assert LBit([0, 0], np.array([values, [0, 0]], dtype=object)).couplings[0, 1] == 2


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_numbers_in_a_study(wrap):
    def study(of):
        numbers = {"sites": of(4), "disorder": [of(0.5), 2], "times": of(1.5), "seed": of(1), "realizations": of(2)}
        return as_study(numbers | {"mps": {"dt": of(0.25), "check": np.True_}})

    assert repr(study(wrap)) == repr(study(float))


def test_flags():
    assert [flag("yes", value) for value in (np.True_, np.array(False), 1, xr.DataArray(True))] == [
        True,
        False,
        True,
        True,
    ]
    assert MPS(check=np.True_).check is True
    for value in ("False", None, 2, [True], np.array([True, False])):
        with pytest.raises(InputError, match="True or False"):
            flag("yes", value)


@pytest.mark.parametrize("value", ["1", None, 1j, np.True_, np.array(np.nan), np.ma.masked, np.timedelta64(1, "s")])
def test_what_is_no_number_is_refused(value):
    holder = np.empty(2, dtype=object)
    holder[0], holder[1] = 1.0, value
    for check in (
        lambda: real("x", value),
        lambda: whole("x", value, 0, 9),
        lambda: real_array("x", holder),
        lambda: real_array("x", value),
        lambda: MPS(order=value),
    ):
        with pytest.raises(InputError):
            check()
