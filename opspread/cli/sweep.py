"""The command `sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from opspread.base.errors import InputError, choose, shown
from opspread.cli import options as shared
from opspread.cli.options import given, numeric, option
from opspread.cli.printing import report, say

if TYPE_CHECKING:
    from opspread.sweeps.tasks import Study

_KEYS = "In place of the study's keys (commas make a list, as in --sites 8,12)"
_METHOD = "Settings of the study's method, or with --redo of that method"


def _key(text: str, metavar: str = "VALUES") -> Any:
    return option(text, _KEYS, metavar)


def sweep(
    out: Annotated[Path, option("The folder. The same command carries on in it.", metavar="DIR")],
    study: Annotated[
        str | None,
        typer.Argument(help="A TOML file, or figure1 to figure5 or figure_a1 of the paper."),
    ] = None,
    workers: Annotated[int | None, numeric("Local processes. Default: one a core.")] = None,
    scheduler: Annotated[str | None, option("A Dask scheduler to use instead.", metavar="ADDRESS")] = None,
    redo: Annotated[
        str | None, option("Solve the doubtful times again: mps, ed, typicality or auto.", metavar="METHOD")
    ] = None,
    model: Annotated[str | None, _key("xxz, lbit, or your own function as FILE.py:NAME.", "MODEL")] = None,
    sites: Annotated[str | None, _key("The length L of the chain.")] = None,
    disorder: Annotated[str | None, _key("Random fields lie between -W and W.")] = None,
    delta: Annotated[str | None, _key("The ZZ coupling.")] = None,
    hopping: Annotated[str | None, _key("The XX + YY coupling.")] = None,
    transverse: Annotated[str | None, _key("The X field.")] = None,
    kappa: Annotated[str | None, _key("The decay rate of ℓ-bit couplings.")] = None,
    strength: Annotated[str | None, _key("The size of ℓ-bit couplings.")] = None,
    times: Annotated[str | None, _key("1,2,4 or start:stop:count or log:start:stop:count.", "TIMES")] = None,
    until: Annotated[str | None, _key("Leave out later times. sites stops at t = L.", "TIME")] = None,
    realizations: Annotated[int | None, numeric("The chains at each point of the grid.", _KEYS)] = None,
    seed: Annotated[int | None, numeric("Fixes the random chains and the shots.", _KEYS)] = None,
    operator: Annotated[str | None, _key('Such as "Y2 X4".', "OPERATOR")] = None,
    observables: Annotated[str | None, _key("all, or names such as density,otoc.", "NAMES")] = None,
    method: Annotated[str | None, _key("auto, mps, ed or typicality.", "METHODS")] = None,
    others: Annotated[
        list[str] | None,
        option(
            "Any other key, such as circuit.shots=500 or a parameter of your function.", _KEYS, "KEY=VALUES", "--set"
        ),
    ] = None,
    max_bond: Annotated[int | None, numeric("The largest bond dimension of the MPS.", _METHOD)] = None,
    dt: Annotated[float | None, numeric("Its largest step.", _METHOD)] = None,
    order: Annotated[int | None, numeric("The order of its splitting: 1, 2 or 4.", _METHOD)] = None,
    cutoff: Annotated[float | None, numeric("The most weight that one truncation drops.", _METHOD)] = None,
    check: Annotated[bool | None, option("Measure its Trotter and truncation errors.", _METHOD, name="--check")] = None,
    window: Annotated[int | None, numeric("Diagonalise only so many sites around the operator.", _METHOD)] = None,
    error: Annotated[str | None, option("The largest error bar of typicality's means.", _METHOD, "NUMBER")] = None,
    json: shared.Json = False,
) -> None:
    """Average over disorder on a grid of parameters."""
    from opspread.sweeps.editions import earlier_edition
    from opspread.sweeps.study_file import as_study
    from opspread.sweeps.sweep import carry_out

    typed = given(
        sites=sites,
        disorder=disorder,
        delta=delta,
        hopping=hopping,
        transverse=transverse,
        kappa=kappa,
        strength=strength,
        times=times,
        until=until,
        operator=operator,
        observables=observables,
        method=method,
        seed=seed,
    )
    settings = given(max_bond=max_bond, dt=dt, order=order, cutoff=cutoff, check=check, window=window)
    chosen_model = None if model is None else _read_model(model)
    if error is not None and _is_a_parameter("error", chosen_model):
        typed["error"] = error
    elif error is not None:
        settings["error"] = shared.number(error)
        shared.warn_of_a_comma("--error", error, settings["error"])
    settings_of_the_study = {} if redo else settings
    changes = _changes(typed, others or [], settings_of_the_study)
    if model is not None:
        _refuse_clashes(chosen_model, settings_of_the_study)
        changes["model"] = chosen_model
    if study is None and not changes:
        raise InputError("Name a study: a TOML file, or one of the paper's, such as figure1.")
    out = out.expanduser()
    asked = as_study(earlier_edition(study, out) or study or {}, realizations, changes)
    _say_what_was_read(study, asked, changes)
    again = _redo_method(redo, settings) if redo else None
    try:
        result, tally = carry_out(asked, out, workers=workers, scheduler=scheduler, redo=again, progress=True)
    except (KeyboardInterrupt, SystemExit, OSError):
        say(f"Stopped. What has finished is kept in {out}, and the same command carries on.")
        raise
    if redo and tally.redo_was_always_better:  # If not, a warning has said it.
        say(tally.describe_redo())
    report(result, json, out)
    if tally.failures:
        raise typer.Exit(1)


def _changes(typed: dict[str, Any], others: list[str], settings: dict[str, Any]) -> dict[str, Any]:
    """The overrides of a study, from the options for its keys, from --set, and from the options for a method."""
    from opspread.reference.selection import methods_with
    from opspread.sweeps.overrides import typed_value

    pairs = [(name, str(text)) for name, text in typed.items()]
    pairs += [_split_assignment(each) for each in others]
    changes = {f"{methods_with(name)[0]}.{name}": value for name, value in settings.items()}
    for name, text in pairs:
        if name in changes:
            raise InputError(f"{name} is given twice. For several values, separate them with commas.")
        changes[name] = typed_value(name, text)
    return changes


def _split_assignment(assignment: str) -> tuple[str, str]:
    key, equals, text = assignment.partition("=")
    name = key.strip()
    if not (name and equals):
        raise InputError(f"--set takes KEY=VALUES, such as --set angle=0.2,0.4, not {shown(name)}.")
    return name, text


def _read_model(model: str) -> Any:
    """The name of a built-in model, or the user's function."""
    from opspread.sweeps.overrides import function_in, names_a_function

    return function_in(model) if names_a_function(model) else model


def _is_a_parameter(name: str, model: Any) -> bool:
    """Whether the model is a function of the user's that names this parameter."""
    from opspread.sweeps.study_file import model_function

    return callable(model) and name in model_function(model).parameters


def _refuse_clashes(model: Any, settings: dict[str, Any]) -> None:
    from opspread.reference.selection import methods_with

    for name in settings:
        if _is_a_parameter(name, model):
            raise InputError(
                f"{name} is both a parameter of your function and a setting of a method. "
                f"Write --set {name}=... for the one, or --set {methods_with(name)[0]}.{name}=... for the other."
            )


def _say_what_was_read(study: str | None, asked: "Study", changes: dict[str, Any]) -> None:
    from opspread.readers.layouts import counted

    size = f"{counted(asked.size(), 'task')} at {counted(len(asked.physics.times), 'time')}"
    name = asked.physics.function or asked.physics.model
    language = " in TOML" if study else ""
    say(f"Read {study or 'the options'} as a study of the {name} model{language}: {size}.")
    lists = [f"{key} = {value}" for key, value in changes.items() if isinstance(value, list)]
    if lists:
        say(f"Read as lists: {', '.join(lists)}.")


def _redo_method(redo: str, settings: dict[str, Any]) -> Any:
    from opspread.reference.methods import AUTO
    from opspread.reference.selection import method_names, method_types, methods_with

    name = choose("method for --redo", redo, method_names())
    for setting in settings:
        owners = methods_with(setting)
        if name not in owners:
            raise InputError(f"--{setting.replace('_', '-')} goes with --redo {owners[0]}, not {name}.")
    return name if name == AUTO else method_types()[name](**settings)
