"""A warning points at the user's own line, however deep inside opspread it arises."""

import inspect
import re
from pathlib import Path

import pytest
from qiskit.quantum_info import SparsePauliOp

import opspread
from opspread import ED, MPS, XXZ, AccuracyWarning

CHAIN = XXZ([0.9, -0.4, 0.2, 0.6])
RING = SparsePauliOp.from_sparse_list([("XX", [site, (site + 1) % 4], 1) for site in range(4)], 4)
CALLS = {
    "window": (AccuracyWarning, lambda: opspread.solve(CHAIN, [4], method=ED(window=2))),
    "ring": (UserWarning, lambda: opspread.solve(RING, [1])),
    "trotter": (AccuracyWarning, lambda: opspread.run(CHAIN, [3], dt=1.5, order=1, seed=1)),
    "truncation": (AccuracyWarning, lambda: opspread.operator_mps(CHAIN, 4, method=MPS(max_bond=2, engine="real"))),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_warning_names_the_line_that_called(name):
    category, call = CALLS[name]
    with pytest.warns(category) as caught:
        call()
    assert {(each.filename, each.lineno) for each in caught} == {(__file__, inspect.getsourcelines(call)[1])}


def test_no_module_counts_its_own_stack_level():
    root = Path(__file__).parents[2]
    sources = [path for top in ("opspread", "circuits", "shadows", "reference") for path in (root / top).rglob("*.py")]
    assert [path.name for path in sources if re.search(r"warnings\.warn\(", path.read_text("utf-8"))] == ["errors.py"]
