"""The `opspread` command."""

import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

import opspread
from opspread.base.errors import BackendError, InputError
from opspread.cli import experiments, plot, solve, sweep
from opspread.cli.printing import allow_any_encoding

_FLAGS_WITH_VALUES = {"--mitigate=extrapolate": "--extrapolate"} | {
    f"--reference={name}": f"--reference-method={name}" for name in ("mps", "ed", "typicality")
}


class _PlainHelp(TyperCommand):
    """Help that names what an option takes, and nothing for a flag, where Typer would show Python's types."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class _Sweep(_PlainHelp):
    """With `--model`, any other option is a parameter of the user's function: `--beta 2` is `--set beta=2`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        has_model = any(word.partition("=")[0] == "--model" for word in args)
        if has_model:
            known = {name for parameter in self.get_params(ctx) for name in parameter.opts}
            args = _with_unknown_options_as_set(args, known)
        return super().parse_args(ctx, args)


def _with_unknown_options_as_set(arguments: list[str], known: set[str]) -> list[str]:
    words = []
    rest = iter(arguments)
    for word in rest:
        name, equals, value = word.partition("=")
        is_option = name.startswith("--") and name != "--"
        if not is_option or name in known:
            words.append(word)
            continue
        if not equals:
            value = next(rest, "")
        parameter = name.removeprefix("--").replace("-", "_")
        words += ["--set", f"{parameter}={value}"]
    return words


class _PlainOverview(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


def _without_types(parameters: list[Any]) -> list[Any]:
    for each in parameters:
        if isinstance(each, TyperArgument):
            each.metavar = each.metavar or each.name.upper()
            each.display_type_rich = lambda ctx: None  # type: ignore[method-assign]
        elif each.metavar is None:
            each.metavar = "" if each.is_flag else "TEXT"
    return parameters


app = typer.Typer(
    cls=_PlainOverview,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # They would print local variables, which can include a token.
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    experiments.run,
    solve.solve,
    experiments.fetch,
    experiments.export,
    experiments.analyze,
    sweep.sweep,
    plot.plot,
):
    app.command(cls=_Sweep if command is sweep.sweep else _PlainHelp)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"opspread {opspread.__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Measure how a quantum operator spreads along a spin chain, and check it against classical solvers."""


def _with_values_of_flags(arguments: list[str]) -> list[str]:
    """Take `--mitigate extrapolate` and `--reference typicality` as Python spells them, though both are plain flags."""
    words: list[str] = []
    for word in arguments:
        pair = f"{words[-1]}={word.lower()}" if words else ""
        if pair in _FLAGS_WITH_VALUES:
            words[-1] = _FLAGS_WITH_VALUES[pair]
        else:
            words.append(_FLAGS_WITH_VALUES.get(word.lower(), word))
    return words


def main(arguments: list[str] | None = None) -> None:
    """Exit with 2 for bad input, and with 1 if a backend, a task or the disk fails."""
    allow_any_encoding()
    if arguments is None:
        arguments = sys.argv[1:]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
            app(_with_values_of_flags(arguments), prog_name="opspread")
    except (InputError, BackendError, OSError, MemoryError) as error:
        print(f"Error: {str(error) or 'Out of memory.'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
