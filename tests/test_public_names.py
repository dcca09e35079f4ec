"""A program written against any release keeps working: its signatures, flags and variables are all still there."""

import ast
import inspect
import tomllib
from operator import attrgetter
from pathlib import Path

import pytest
import typer

import opspread
from opspread import ED, MPS, XXZ, PauliNoise, run, solve
from opspread.cli.app import app

from helpers.circuits import clifford_period
from helpers.workers import no_workers

STORED = Path(__file__).parent / "stored"
RELEASES = {path.stem: tomllib.loads(path.read_text()) for path in sorted(STORED.glob("release_*.toml"))}
CHAIN = XXZ([0.9, -0.4, 0.2])
CHAINS = [XXZ.random(3, 2, seed=1, realization=number) for number in range(2)]

# These defaults depend on other arguments, so the signature shows None. A test below holds them to the released values.
CHOSEN_LATER = {("run", "layers"), ("submit", "layers"), ("export", "layers"), ("run", "shots"), ("submit", "shots")}


def released(table):
    """The names in one table of every release, each with its release."""
    return [(release, name) for release, face in RELEASES.items() for name in face[table]]


def untyped(public):
    signature = inspect.signature(public)
    return inspect.Signature([each.replace(annotation=each.empty) for each in signature.parameters.values()])


def parameters(signature):
    """The positional and the keyword-only arguments of a printed signature, each with its default or None."""
    arguments = ast.parse(f"def f{signature}: pass").body[0].args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    return [
        [(each.arg, default and ast.unparse(default)) for each, default in zip(*pair, strict=True)]
        for pair in ((arguments.args, defaults), (arguments.kwonlyargs, arguments.kw_defaults))
    ]


@pytest.mark.parametrize(("release", "name"), released("signatures"))
def test_every_released_call_still_binds_with_the_same_defaults(release, name):
    old_positional, old_keywords = parameters(RELEASES[release]["signatures"][name])
    positional, keywords = parameters(untyped(attrgetter(name)(opspread)))
    assert positional[: len(old_positional)] == old_positional
    old_keywords = [(key, "None" if (name, key) in CHOSEN_LATER else default) for key, default in old_keywords]
    assert set(old_keywords) <= {*positional, *keywords}
    assert all(default for _, default in {*positional, *keywords} - {*old_positional, *old_keywords})


def test_the_defaults_that_are_chosen_later_are_the_released_ones(tmp_path):
    result = run(CHAIN, [0.25], reference=False)
    assert (result.attrs["layers"], result.shots.item()) == (32, 20_000)
    quote = opspread.submit(XXZ([0.9, -0.4]), [0.25], backend="fake_manila", twirl=False, dry_run=True)
    assert (quote.attrs["layers"], quote.executions.item()) == (32, 2 * 20_000)
    assert len(opspread.export(CHAIN, [0.25], out=tmp_path, mitigate=False)) == 6


def test_the_errors_keep_their_base_classes():
    assert issubclass(opspread.InputError, ValueError)
    assert issubclass(opspread.BackendError, RuntimeError)
    assert issubclass(opspread.AccuracyWarning, UserWarning)


@pytest.mark.parametrize(("release", "command"), released("commands"))
def test_every_released_flag_is_still_taken(release, command):
    options = typer.main.get_command(app).commands[command].params
    spelt = {each: [s if s[0] == "-" else s.upper() for s in each.opts + each.secondary_opts] for each in options}
    flags = set(RELEASES[release]["commands"][command].split())
    assert flags <= {name for names in spelt.values() for name in names}
    assert all(names[0] in flags for each, names in spelt.items() if each.required)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    keys = {"sites": [2, 3], "disorder": 1, "times": [1, 2, 3], "seed": 1, "realizations": 2, "observables": "all"}
    keys |= {"method": ["ed", "mps"], "circuit": {"shots": 200, "mitigate": True}}
    with no_workers():
        return opspread.sweep(keys, tmp_path_factory.mktemp("sweep"))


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
    "window": lambda: solve(XXZ.random(12, 6, seed=1), [1], method=ED(window=4)),
    "list": lambda: solve(CHAINS, [1]),
    "run_of_list": lambda: run(CHAINS, [1], shots=400, mitigate="extrapolate", seed=1),
    "run_by_window": lambda: run(CHAIN, [0.25], shots=400, reference=ED(window=2), seed=1),
}


def assert_holds_what_was_released(result, name):
    faces = [face["results"][name] for face in RELEASES.values() if name in face["results"]]
    assert faces
    for face in faces:
        assert set(face["attrs"].split()) <= set(result.attrs)
        for axes, names in face["variables"].items():
            assert {each: " ".join(result[each].dims) for each in names.split()} == dict.fromkeys(names.split(), axes)
    assert all(variable.attrs["description"] for variable in result.data_vars.values())


@pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning")  # The windows are narrow, to be quick.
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
