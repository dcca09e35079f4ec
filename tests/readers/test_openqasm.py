"""Circuits from files of OpenQASM."""

import pytest
import xarray as xr

import opspread
from opspread import InputError
from opspread.readers.openqasm import read_circuit


def test_circuits_in_both_versions_of_openqasm(saved):
    two = read_circuit(
        saved('OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\nrx(0.3) q[0];\ncx q[0],q[1];', "utf-16")
    )
    three = read_circuit(
        saved('OPENQASM 3;\ninclude "stdgates.inc";\nqubit[2] q;\nrx(0.3) q[0];\ncx q[0],q[1];', "utf-8-sig")
    )
    xr.testing.assert_allclose(opspread.solve(two, [3]), opspread.solve(three, [3]))
    for text in ("OPENQASM 3;\nqubit[1000000000] q;", "OPENQASM 3;\nhello there"):
        with pytest.raises(InputError):
            read_circuit(saved(text))
