"""Operators and times as people type them."""

import contextlib

import numpy as np
import pytest
from hypothesis import given

from opspread import InputError
from opspread.model.operators import as_operator
from opspread.model.times import as_times

from helpers.files import pieces


def test_operators():
    for text in ("x2 x3", "X_2 X_3", "X2*X3", "X2X3", "X₃ X₂", "1,0 X2 X3", "+1e0*X2 I1 X3"):
        assert as_operator(text, 3) == {((1, 1), (2, 1)): 1.0}
    with pytest.raises(InputError, match="count from 1"):
        as_operator("Z0", 3)


@given(pieces(*"XYZIxz0123+-*_ .,e{}j", "1e999", "9" * 30, "٣"))
def test_any_operator_text_is_read_or_refused(text):
    with contextlib.suppress(InputError):
        assert np.isfinite(list(as_operator(text, 3).values())).all()


@given(pieces(*"0159:,; .-e[]", "log:", "nan", "inf", "1e308", "9" * 400))
def test_any_times_text_is_read_or_refused(text):
    with contextlib.suppress(InputError):
        assert ((times := as_times(text)) >= 0).all() & np.isfinite(times).all()
