"""Study files as people save them."""

import pytest

from opspread import InputError
from opspread.sweeps.study_file import as_study

from helpers.files import ENCODINGS

STUDY = """sites = 4
disorder = [0.5, 2.5]
delta = -0.5
times = "1,2"
seed = 1
method = "mps"
[mps]
dt = 0.25
check = true
"""


@pytest.mark.parametrize(
    "text",
    [
        STUDY.upper(),
        "# Für März\n\n"
        + STUDY.replace("0.25", "0,25").replace('"1,2"', "1,2").replace("0.5, 2.5", "0,5; 2,5").replace("true", "True"),
        STUDY.replace("-0.5", '"-5e-1"').replace('"1,2"', "[1, 2]").replace("= 4", "= 4.0"),
        STUDY.replace('"mps"', "“mps”").replace("-0.5", "–0.5"),
    ],
)
def test_studies(text, saved):
    expected = as_study(saved(STUDY))
    for encoding in ENCODINGS:
        assert as_study(saved(text, encoding, "\r\n")) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.5", "0,5", r"Write 0.5 or \[0, 5\]"),
        ("delta", "detla", "Did you mean 'delta'"),
        ("check", "maxbond", "Did you mean 'max_bond'"),
        ("seed = 1", 'seed = 1\nobservables = ["entropi"]', "Did you mean 'entropy'"),
        ("seed = 1", "seed = 1\nSEED = 2", "twice"),
        ("seed = 1", "", "needs a value for seed"),
        ("0.5, 2.5", "0,5, 2,5", "ambiguous"),
        ("0.5, 2.5", "0.5, 0.5", "different values"),
        ("0.5, 2.5", "nan", "finite"),
        ('"mps"', '"ed"', "unused"),
        ('"mps"', "mps", "line 6"),
        ("seed = 1", "seed = 1\nrealizations = 1e6", "over the limit"),
        ("seed = 1", "seed = 1\nobservables = 3", "observables"),
    ],
)
def test_mistakes_in_a_study(old, new, message, saved):
    with pytest.raises(InputError, match=message):
        as_study(saved(STUDY.replace(old, new)))
