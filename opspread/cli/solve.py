"""The command `solve`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import opspread
from opspread.base.errors import InputError, choose
from opspread.cli import options as shared
from opspread.cli.options import given, numeric, option, takes_model
from opspread.cli.printing import report, say

if TYPE_CHECKING:
    from opspread.reference.methods import Method


@takes_model
def solve(
    model: Any,
    seed: int,
    seed_was_given: bool,
    times: shared.Times,
    operator: shared.Operator = None,
    method: Annotated[str, option("auto (the default), mps, ed or typicality.")] = "auto",
    observables: Annotated[
        str | None, option("all, or some of p_width, p_left, density, otoc, autocorrelation, entropy, renyi2, magic.")
    ] = None,
    window: Annotated[int | None, numeric("Diagonalise only so many sites around the operator.")] = None,
    dt: Annotated[float | None, numeric("The largest step. Default: from the model.", "MPS")] = None,
    order: Annotated[int | None, numeric("Of the splitting: 1, 2 or 4. Default: 4.", "MPS")] = None,
    max_bond: Annotated[int | None, numeric("The largest bond dimension. Default: 64 to 256.", "MPS")] = None,
    cutoff: Annotated[float | None, numeric("The most weight that one truncation drops.", "MPS")] = None,
    check: Annotated[bool | None, option("Measure the Trotter and truncation errors.", "MPS", name="--check")] = None,
    engine: Annotated[str | None, option("u1, real or quimb. Default: the fastest.", "MPS")] = None,
    samples: Annotated[int | None, numeric("Strings drawn for the magic. Default: 10000.", "MPS")] = None,
    error: Annotated[float | None, numeric("The largest bar of the two means. Default: 0.05.", "Typicality")] = None,
    out: Annotated[
        Path | None, option("A folder for the result. The same command carries on in it.", "Output", "DIR")
    ] = None,
    overwrite: shared.Overwrite = False,
    json: shared.Json = False,
) -> None:
    """Compute the distributions without shots."""
    settings = given(
        window=window, dt=dt, order=order, max_bond=max_bond, cutoff=cutoff, check=check, engine=engine, samples=samples
    )
    chosen: Any = _method_from(method, settings | given(error=error))
    if isinstance(chosen, opspread.Typicality) and seed_was_given:
        chosen = replace(chosen, seed=seed)
    try:
        result = opspread.solve(
            model, times, operator, method=chosen, observables=observables, out=out, overwrite=overwrite
        )
    except KeyboardInterrupt:
        if out:
            say(f"Stopped. {out} keeps the work. The same command carries on; a random chain needs --seed {seed}.")
        raise
    report(result, json, out)


def _method_from(typed: str, settings: dict[str, Any]) -> "Method | None":
    """The method that --method names, or else the one to which the first of the settings belongs."""
    from opspread.reference.methods import AUTO
    from opspread.reference.selection import method_names, method_types, methods_with

    name = choose("method", typed, method_names())
    chosen_by = f"--method {name}"
    for setting in settings:
        flag = f"--{setting.replace('_', '-')}"
        owners = methods_with(setting)
        if name == AUTO:
            name = owners[0]
            chosen_by = flag
        elif name not in owners:
            raise InputError(f"{flag} is a setting of --method {owners[0]}, not of {chosen_by}.")
    return None if name == AUTO else method_types()[name](**settings)
