"""A program written against release 0.1 keeps working: its signatures, flags and variables are all still there."""

import ast
import inspect
import pydoc
import tomllib
from operator import attrgetter
from pathlib import Path

import pytest
import typer

import opspread
from opspread import MPS, XXZ, PauliNoise, run, solve
from opspread.cli.app import app

from helpers.circuits import clifford_period

STORED = Path(__file__).parent / "stored"
RELEASED = tomllib.loads((STORED / "release_0.1.toml").read_text())
CHAIN = XXZ([0.9, -0.4, 0.2])


def parameters(signature):
    """The positional and the keyword-only arguments of a printed signature, each with its default or None."""
    arguments = ast.parse(f"def f{signature}: pass").body[0].args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    return [
        [(each.arg, default and ast.unparse(default)) for each, default in zip(*pair, strict=True)]
        for pair in ((arguments.args, defaults), (arguments.kwonlyargs, arguments.kw_defaults))
    ]


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_released_call_still_binds_with_the_same_defaults(name):
    old_positional, old_keywords = parameters(RELEASED["signatures"][name])
    positional, keywords = parameters(inspect.signature(attrgetter(name)(opspread)))
    assert positional[: len(old_positional)] == old_positional
    assert set(old_keywords) <= {*positional, *keywords}
    assert all(default for _, default in {*positional, *keywords} - {*old_positional, *old_keywords})


def test_the_errors_keep_their_base_classes():
    assert issubclass(opspread.InputError, ValueError)
    assert issubclass(opspread.BackendError, RuntimeError)
    assert issubclass(opspread.AccuracyWarning, UserWarning)


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_every_released_flag_is_still_taken(command):
    options = typer.main.get_command(app).commands[command].params
    spelt = {each: [s if s[0] == "-" else s.upper() for s in each.opts + each.secondary_opts] for each in options}
    released = set(RELEASED["commands"][command].split())
    assert released <= {name for names in spelt.values() for name in names}
    assert all(names[0] in released for each, names in spelt.items() if each.required)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    keys = {"sites": [2, 3], "disorder": 1, "times": [1, 3], "seed": 1, "realizations": 2, "observables": "all"}
    keys |= {"method": ["ed", "mps"], "circuit": {"shots": 200, "mitigate": True}}
    return opspread.sweep(keys, tmp_path_factory.mktemp("sweep"), workers=1)


RESULTS = {
    "ed": lambda: solve(CHAIN, [1], method="ed", observables="all"),
    "mps": lambda: solve(CHAIN, [1], method=MPS(check=True), observables="all"),
    "long_chain": lambda: solve(XXZ.random(24, 3, seed=1), [0.5]),
    "run": lambda: run(XXZ.random(3, 2, seed=1), [1], seed=1),
    "aer_mps": lambda: run(CHAIN, [1], backend="aer_mps", shots=100, seed=1),
    "rehearsal": lambda: run(CHAIN, [1], backend="fake_berlin", dt=0.5, layers=4, seed=1),
    "wide_stim": lambda: run(clifford_period(12), [2, 8], backend="stim", noise=PauliNoise(two_qubit=0.002), seed=1),
    "counts": lambda: opspread.analyze({"00 01": 3, "10 10": 1}),
    "dry_run": lambda: opspread.submit(CHAIN, [1], backend="fake_berlin", dry_run=True, seed=1),
}


def assert_holds_what_was_released(result, name):
    released = RELEASED["results"][name]
    assert set(released["attrs"].split()) <= set(result.attrs)
    for axes, variables in released["variables"].items():
        assert {each: " ".join(result[each].dims) for each in variables.split()} == dict.fromkeys(
            variables.split(), axes
        )
    assert all(variable.attrs["description"] for variable in result.data_vars.values())


@pytest.mark.parametrize("name", RESULTS)
def test_every_released_variable_is_there_with_its_axes_and_a_description(name):
    assert_holds_what_was_released(RESULTS[name](), name)


def test_so_are_those_of_a_sweep_and_of_its_averages(swept):
    assert_holds_what_was_released(swept, "sweep")
    for name in ("disorder_mean", "time_average", "fit_log"):
        assert_holds_what_was_released(getattr(opspread, name)(swept), name)


@pytest.mark.parametrize("path", ["run", "run/shots.nc", "sweep", "hardware"])
def test_stored_results_gain_descriptions_on_loading(path):
    assert all(variable.attrs["description"] for variable in opspread.load(STORED / "v1" / path).data_vars.values())


def test_help_shows_readable_signatures():
    assert "solve(model, times, operator=None, *, method=None," in pydoc.render_doc(solve, renderer=pydoc.plaintext)
    assert "XXZ(fields, delta=1.0, hopping=1.0, transverse=0.0)" in pydoc.render_doc(XXZ, renderer=pydoc.plaintext)
    assert not any(":" in str(inspect.signature(attrgetter(name)(opspread))) for name in RELEASED["signatures"])
