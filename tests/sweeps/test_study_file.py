"""Study files as people save them."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opspread import InputError
from opspread.sweeps.study_file import as_study

from helpers.files import ENCODINGS, mutations, pieces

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
        pytest.param("seed = 1", "a." * 3000 + "a = 1", "line 5 has a key of over 20 parts", id="long key"),
        pytest.param("[mps]", "[" + '"a" . ' * 3000 + "a]", "line 7 has a key of over 20 parts", id="long table"),
        pytest.param("0.5, 2.5", "[" * 3000 + "]" * 3000, "nested too deeply", id="deep list"),
        pytest.param("0.5, 2.5", "1, " * 10**6, "too many", id="long list"),
        pytest.param("0.5, 2.5", "[0x" + "f" * 5000 + "]", "over 1,000 characters", id="long number"),
        ("sites = 4", "sites: 4", "YAML"),
        ("sites = 4", '{"sites": 4}', "JSON"),
    ],
)
def test_mistakes_in_a_study(old, new, message, saved):
    with pytest.raises(InputError, match=message):
        as_study(saved(STUDY.replace(old, new)))


def test_a_list_is_refused_only_if_its_commas_could_be_decimal(saved):
    assert as_study(Path(__file__).parents[1] / "readers/cases/valid_array.toml").grid["sites"] == [4, 6, 8]
    assert as_study(saved(STUDY.replace("0.5, 2.5", "1,2,3, 4"))).grid["disorder"] == [1, 2, 3, 4]


def test_numpy_values_are_ordinary_values(saved):
    keys = {"sites": np.array(4), "disorder": np.array([0.5, 2.5], object), "delta": np.float32(-0.5)}
    keys |= {"times": np.arange(1, 3, dtype=np.float32), "seed": np.uint8(1), "method": np.array("mps")}
    keys |= {"realizations": np.float32(1), "mps": {"dt": np.array(0.25), "check": np.True_}}
    assert as_study(keys).model_dump_json() == as_study(saved(STUDY)).model_dump_json()
    listed = as_study(keys | {"method": np.array(["ed", "mps"]), "circuit": {"mitigate": np.False_}})
    assert (listed.grid["method"], listed.physics.circuit["mitigate"]) == (["ed", "mps"], False)


def test_the_command_says_what_it_read(cli):
    Path("s.toml").write_text(STUDY)
    code, _, said = cli("sweep s.toml --out s.toml")  # The folder is refused, which spares the work.
    assert (code, said.splitlines()[0]) == (2, "Read s.toml as a study of the xxz model in TOML: 2 tasks at 2 times.")


KEYS = ("model", "operator", "until", "observables", "realizations", "kappa", "mps.order", "circuit.shots", "ed")
VALUES = pieces(*'01,.-[]{}"= ', "1e999", "nan", "true", "2026-01-01", '"lbit"', '"Z1"', '"sites"', "9" * 400)


@given(
    mutations([STUDY.encode()]) | st.builds(lambda k, v: f"{k} = {v}\n{STUDY}".encode(), st.sampled_from(KEYS), VALUES)
)
def test_any_study_is_read_or_refused(scratch, data):
    scratch.write_bytes(data)
    with contextlib.suppress(InputError):
        study = as_study(scratch)
        assert study.size() > 0
        assert np.isfinite([*study.physics.times, *study.grid["disorder"]]).all()
