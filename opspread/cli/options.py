"""The options that several commands share, and the model that they describe."""

import functools
import inspect
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

import opspread
from opspread.base.errors import InputError, choose, notify
from opspread.cli.printing import say

if TYPE_CHECKING:
    from opspread.model.ensemble import Models
    from opspread.model.problem import Model
    from opspread.readers.layouts import Reading

_Value = TypeVar("_Value")


def number(text: str) -> float | int:
    """Whole numbers stay exact; the library checks ranges, and names the option in its message."""
    from opspread.base.text import parse_number

    try:
        if text.isascii() and text.isdigit():
            return int(text)
        return parse_number(text, "The value")
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def warn_of_a_comma(flag: str, text: str, value: float) -> None:
    """A comma in one number is a decimal comma, though the user may have meant a list, as `sweep` would read."""
    if "," in text:
        notify(f"{flag} {text.strip()} is read as the one number {value:.15g}, not as a list. Write it with a point.")


def _read_number(parameter: typer.CallbackParam, text: str | None) -> float | int | None:
    if text is None:
        return None
    value = number(text)
    warn_of_a_comma(parameter.opts[0], text, value)
    return value


def option(text: str, panel: str | None = None, metavar: str | None = None, name: str | None = None) -> Any:
    """An option with the help `text`. With a `name`, a flag has no --no- form."""
    names = [name] if name else []
    return typer.Option(*names, help=text, rich_help_panel=panel, metavar=metavar, show_default=False)


def numeric(text: str, panel: str | None = None) -> Any:
    """An option that takes a number in any form that `number` reads."""
    return typer.Option(
        help=text, rich_help_panel=panel, parser=str, callback=_read_number, metavar="NUMBER", show_default=False
    )


def given(**values: Any) -> dict[str, Any]:
    """The options that were set. The rest are left to the library's defaults."""
    return {name: value for name, value in values.items() if value is not None}


Times = Annotated[str, option("1,2,4 or start:stop:count or log:start:stop:count.", metavar="TIMES")]
Operator = Annotated[str | None, option('Such as "Y2 X4" or "0.7 Z2 + 0.5 X2 X3". Default: Z1; X1 for ℓ-bits.')]
Protocol = Annotated[
    str | None, option("bell (the default) with two qubits a site, or echo with one.", "Circuit", "NAME")
]
Step = Annotated[float | None, numeric("The largest Trotter step. Default: 0.25.", "Circuit")]
Order = Annotated[int | None, numeric("Of the splitting: 1, 2 or 4. Default: 2.", "Circuit")]
Mitigate = Annotated[bool | None, option("Calibrate, and divide out the noise. Default: wherever there is noise.")]
Extrapolate = Annotated[
    bool,
    option(
        "Mitigate, and extrapolate to no noise with folded gates. Or: --mitigate extrapolate.", name="--extrapolate"
    ),
]
Reference = Annotated[bool, option("Compare with the same gates without noise. Default: on.", "Reference")]
ReferenceMethod = Annotated[
    str | None, option("mps, ed or typicality, whatever it costs. Or: --reference NAME.", "Reference", "NAME")
]
ReferenceBond = Annotated[int | None, numeric("The reference's max_bond, whatever it then costs.", "Reference")]
ReferenceWindow = Annotated[int | None, numeric("Diagonalise so many sites around the operator.", "Reference")]
ReferenceBar = Annotated[float | None, numeric("Use typicality, with this largest error bar.", "Reference")]
Out = Annotated[Path | None, option("A folder for the result.", "Output", "DIR")]
Overwrite = Annotated[bool, option("Replace what is there.", "Output", name="--overwrite")]
Json = Annotated[bool, option("Print every variable as one JSON object.", "Output", name="--json")]
Yes = Annotated[bool, option("Spend QPU time without asking.", "IBM hardware", name="--yes")]


def mitigation_from(mitigate: bool | None, extrapolate: bool) -> bool | str | None:
    """The library's `mitigate`, from the two flags."""
    if extrapolate and mitigate is False:
        raise InputError("--extrapolate is a kind of mitigation, so it cannot go with --no-mitigate.")
    return "extrapolate" if extrapolate else mitigate


def reference_from(wanted: bool, name: str | None, bond: int | None, window: int | None, error: float | None) -> Any:
    """The library's `reference`, from its flags. Only here does a flag become a reference's method."""
    from opspread.reference.selection import as_method

    implied: dict[str, Any] = {}  # by the flag that implies each
    if bond is not None:
        implied["reference-bond"] = opspread.MPS(max_bond=bond)
    if window is not None:
        implied["reference-window"] = opspread.ED(window=window)
    if error is not None:
        implied["reference-error"] = opspread.Typicality(error=error)
    named = as_method(name)
    if implied:
        flag, method = implied.popitem()
        _refuse(implied, f"--{flag}")
        if name is not None and type(named) is not type(method):
            _refuse([flag], f"--reference {name}")
    else:
        flag, method = "reference-method", named
    if not wanted and method and flag != "reference-bond":
        _refuse(["no-reference"], f"--{flag}")
    return wanted and (method or True)


def build_model(
    model: Annotated[str | None, option("xxz (the default) or lbit.", "Model", "NAME")] = None,
    sites: Annotated[int | None, numeric("The length L of the chain.", "Model")] = None,
    disorder: Annotated[float | None, numeric("Random fields lie between -W and W. Default: 0.", "Model")] = None,
    delta: Annotated[float | None, numeric("The ZZ coupling. Default: 1.", "Model")] = None,
    hopping: Annotated[float | None, numeric("The XX + YY coupling. Default: 1.", "Model")] = None,
    transverse: Annotated[float | None, numeric("The X field. Default: 0.", "Model")] = None,
    kappa: Annotated[float | None, numeric("The decay rate of ℓ-bit couplings.", "Model")] = None,
    strength: Annotated[float | None, numeric("The size of ℓ-bit couplings. Default: 1.", "Model")] = None,
    realization: Annotated[int | None, numeric("Which of the seed's chains. Default: 0.", "Model")] = None,
    realizations: Annotated[int | None, numeric("Take so many chains, from --realization on.", "Model")] = None,
    fields: Annotated[str | None, option("The on-site fields: a list, or a file.", "Model", "LIST|FILE")] = None,
    hamiltonian: Annotated[Path | None, option("A file of Pauli terms.", "Model", "FILE")] = None,
    circuit: Annotated[Path | None, option("One period as OpenQASM; times count periods.", "Model", "FILE")] = None,
    seed: Annotated[int | None, numeric("Fixes the random chain, and the shots or the states.", "Model")] = None,
) -> "Models":
    """The chain, or the list of chains, that the options describe."""
    from opspread.base.limits import MAX_CHAINS, MAX_SEED, MAX_SITES, whole

    couplings = given(delta=delta, hopping=hopping, transverse=transverse)
    lbits = given(kappa=kappa, strength=strength)
    drawing = given(disorder=disorder, realization=realization, realizations=realizations)
    sources = given(fields=fields, hamiltonian=hamiltonian, circuit=circuit)
    default_kind = "lbit" if lbits else "xxz"
    kind = choose("model", model or default_kind, ("xxz", "lbit"))
    is_lbit = kind == "lbit"
    if sites is not None:
        sites = whole("sites", sites, 1, MAX_SITES)

    if sources:
        source, value = sources.popitem()
        unused = [*sources, *lbits, *drawing]
        if is_lbit:
            unused.append("model")
        if source != "fields":
            unused.extend(couplings)
        _refuse(unused, f"--{source}")
        return _from_source(source, value, sites, couplings)

    if sites is None or (is_lbit and kappa is None):
        raise InputError("Describe the model: --sites (and --kappa for ℓ-bits), --fields, --hamiltonian or --circuit.")
    _refuse(couplings if is_lbit else lbits, f"the {kind} model")
    draw = opspread.LBit.random if is_lbit else opspread.XXZ.random
    parameters = {"disorder": 0} | given(disorder=disorder) | couplings | lbits
    first = whole("realization", realization or 0, 0, MAX_SEED)
    if realizations is None:
        return draw(sites, seed=seed, realization=first, **parameters)
    count = whole("realizations", realizations, 1, MAX_CHAINS)
    return [draw(sites, seed=seed, realization=first + offset, **parameters) for offset in range(count)]


def _from_source(source: str, value: Any, sites: int | None, couplings: dict[str, Any]) -> "Model":
    """The model that the option `source` gives: --hamiltonian, --circuit or --fields."""
    from opspread.readers.hamiltonian import read_hamiltonian
    from opspread.readers.openqasm import read_circuit

    if source == "hamiltonian":
        return _announce(read_hamiltonian(value, sites), value)
    if source == "circuit":
        model = _announce(read_circuit(value), value)
        size = model.num_qubits
    else:
        model = opspread.XXZ(_fields_from(value), **couplings)
        size = model.sites
    if sites not in (None, size):
        raise InputError(f"--sites is {sites}, but --{source} gives {size}. Leave --sites out, or mend the other.")
    return model


def _fields_from(text: str) -> Any:
    """The fields in a list of numbers, or in the file that the text names."""
    from opspread.base.text import parse_numbers
    from opspread.readers.fields import read_fields

    # A letter that no number holds shows that a file is meant, even if it is missing.
    has_letters = re.search(r"[^\W\de]", text.lower().replace("nan", ""))
    # Unlike pathlib, os.path takes a list that is too long for a file name.
    if has_letters or os.path.isfile(text):  # noqa: PTH113
        return _announce(read_fields(text), text)
    return parse_numbers(text, "fields")


def _announce(reading: "Reading[_Value]", path: object) -> _Value:
    """Say how the file was understood, and return what it holds."""
    say(reading.describe(path))
    return reading.value


def _refuse(unused: Iterable[str], reason: str) -> None:
    """Refuse the first of these options, if there is any."""
    for name in unused:
        raise InputError(f"--{name} has no meaning with {reason}. Leave one of them out.")


def takes_model(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `build_model` in place of its arguments `model`, `seed` and `seed_was_given`."""
    shared = inspect.signature(build_model).parameters
    arguments = inspect.signature(command).parameters
    own = [each for each in arguments.values() if each.name not in (*shared, "seed_was_given")]

    @functools.wraps(command)
    def wrapped(**options: Any) -> None:
        from opspread.model.chains import as_seed

        of_the_model = {name: options.pop(name) for name in shared}
        if "seed_was_given" in arguments:
            options["seed_was_given"] = of_the_model["seed"] is not None
        seed = as_seed(of_the_model.pop("seed"))
        command(model=build_model(seed=seed, **of_the_model), seed=seed, **options)

    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*shared.values(), *own)]
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapped
