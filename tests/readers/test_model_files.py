"""Fields and Hamiltonians from files, however they were saved."""

import pytest

from opspread import InputError
from opspread.readers.fields import read_fields
from opspread.readers.hamiltonian import read_hamiltonian

from helpers.files import ENCODINGS


@pytest.mark.parametrize(
    "text",
    [
        "-0.5, 1.25, 100000",
        "-0.5,1.25,1e5",
        "[-5.00e-01  1.25e+00\n  1.00e+05]",
        "−0,5; 1,25; 1E5",
        "Feld (März)\n-0,5\n\n1,25\n100000\n",
        "# h\n-5.000000000000000000e-01\n1.250000000000000000e+00\n1.000000000000000000e+05\n",
        "site,h\n1,-0.5\n2,1.25\n3,1e5",
        'site;h\n0;"-0,5"\n1;"1,25"\n2;100000',
        "field,site,note\n-0.5,1,a\n1.25,2,b\n1e5,3,c",
        "array([-5.00e-01,  1.25e+00,\n        1.00e+05])",
        "fields = [-0.5,\n1.25, 1e5]",
        "h = -0.5\n1.25\n1e5",
        "W = 6.5\n-0.5\n1.25\n1e5",
        "-0.5\t1.25\t1e5",
    ],
)
def test_fields(text, saved):
    for encoding in ENCODINGS[: 5 if "−" in text else 6]:
        assert read_fields(saved(text, encoding, "\r\n")).value == [-0.5, 1.25, 1e5]


@pytest.mark.parametrize(
    "text",
    [
        "1,5\n2,25\n3,5",
        "1,234\n5,678",
        "0,5",
        "0,5, 1,5",
        "1 2\n4 5",
        "0.5\nnan",
        "h",
        "O.5\n0.3",
        "#DIV/0!\n0.3",
        "site,h\n1,\n2,",
        "site,h\n2,0.5\n1,0.3",
    ],
)
def test_ambiguous_fields_are_refused(text, saved):
    with pytest.raises(InputError):
        read_fields(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "0.25 X1 Y2 - 1.5 Z3",
        "My chain of 3 sites\ncoefficient,term\n0.25,x1 y2\n-1.5,z3",
        "0,25;X1*Y2\n\n−1,5;Z_3  # the field",
        "term\tvalue\nX1Y2\t0.25\nZ3\t-1.5",
        "coefficient,term\n0.25,X1 Y2 - 6 Z3",
        "X1 Y2 - 6 Z3; 0,25",
        '"X1 Y2","0,25"\n"Z3",-15e-1',
    ],
)
def test_hamiltonians(text, saved):
    model = read_hamiltonian(saved(text, "utf-16", "\r\n"), None).value
    assert (model.sites, model.terms) == (3, {((0, 1), (1, 2)): 0.25, ((2, 3),): -1.5})


@pytest.mark.parametrize(
    "text",
    [
        "XXI 0.5\n0.3 Z1",
        "0.5 Z0",
        "0.5i X1",
        "X1 + i Y1",
        ",term\n0,X1\n1,Z1",
        "Sz1 0.5\nX1 X2 0.3",
        "coefficient,term\n,X1\n0.5,Z1",
        "#REF!,X1\n0.5,Z1",
        "0.5j X1",
        "nothing",
    ],
)
def test_unreadable_hamiltonians(text, saved):
    with pytest.raises(InputError):
        read_hamiltonian(saved(text), None)
