"""A list of results as the realisations of one ensemble, once it is clear that they are."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from opspread.base.errors import InputError, shown, warn
from opspread.model.origins import CHAIN_COUNT, CHAIN_ID, new_label, source_of
from opspread.model.results import fill_unsampled_bars
from opspread.model.variables import AXES, COPY, FLAGS, OF_ONE_RUN
from opspread.report.propagation import own_labels, valid_labels
from opspread.report.restoring import restore

if TYPE_CHECKING:
    import xarray as xr

Results: TypeAlias = "xr.Dataset | xr.DataArray | Sequence[xr.Dataset | xr.DataArray]"

COMPANIONS = {f"entanglement_{flag}": flag for flag in FLAGS} | {"entanglement_error": "entanglement_error"}
"""The variables that the array of the entanglement carries along, by their names as its coordinates.

Under its own name, a flag would stop `result["entanglement"] = array`, as no name is both variable and coordinate.
"""

_OF_THE_MODEL = ("model", "sites", "operator", "disorder", "delta", "hopping", "transverse", "kappa", "strength")
_OF_A_RUN = ("backend", "protocol", "noise_scale", "scatter", "mitigation", "dt", "order")
_OF_ONE_SWEEP = ("seed", "tasks", "finished", "failed", "versions")
_OF_ONE_CHAIN = ("fields", "couplings", "hamiltonian", "model_seed", "realization")
_COMPARE = 'To compare results, give `plot` a dict, as in {"first": one, "second": other}.'


def as_dataset(results: Results) -> "xr.Dataset":
    """One result, or a list of them along the axis `realization`, with flags and error bars that can be trusted."""
    doubts: set[str] = set()
    if isinstance(results, list | tuple | Iterator):
        data = _join([without_copies(restore(_one(each), doubts)) for each in results])
    else:
        data = restore(_one(results), doubts)
    warn_of(doubts)
    return data


def warn_of(doubts: set[str]) -> None:
    """Give each warning once, however many variables it is about."""
    for doubt in sorted(doubts):
        warn(doubt)


def _join(parts: list["xr.Dataset"]) -> "xr.Dataset":
    import xarray as xr

    if not parts:
        raise InputError("The list of results is empty. Give at least one.")
    labels = [_labels(part) for part in parts]
    descriptions = [_description(part, is_labelled=bool(own)) for part, own in zip(parts, labels, strict=True)]
    for number, part in enumerate(parts, 1):
        if "realization" not in part.dims and is_average(part):
            raise InputError(f"Result {number} of the list is already an average over chains. {_COMPARE}")
        _check_alike(descriptions[0], descriptions[number - 1], number)
    _check_chains_differ(labels if all(labels) else [_chains(part) for part in parts])

    rows = [_as_rows(part, is_labelled=bool(own)) for part, own in zip(parts, labels, strict=True)]
    joined = xr.concat(rows, "realization", data_vars="all", coords="minimal", compat="override", join="override")
    fill_unsampled_bars(joined)
    count = joined.sizes["realization"]
    joined.attrs = _shared_settings(parts) | {"realizations": count}
    return joined.assign_coords(realization=np.arange(count))


def is_array(results: Results) -> bool:
    """Whether the user gave one variable of a result, or a list of such."""
    import xarray as xr

    first = results[0] if isinstance(results, list | tuple) else results
    return isinstance(first, xr.DataArray)


def is_average(data: "xr.Dataset") -> bool:
    """Whether a result, or what was selected of it, is an average over several chains."""
    if "realizations" in data.data_vars or "length_ensemble_error" in data.data_vars:
        return True
    return any(each.attrs.get(CHAIN_COUNT, 1) > 1 for each in data.data_vars.values())


def finished(data: "xr.Dataset") -> "xr.DataArray":
    """Where a result has values, by its `length` or else by its first variable, without the axes of sites or bins."""
    values = data.data_vars.get("length", next(iter(data.data_vars.values()), None))
    if values is None:
        raise InputError("The result holds no variable.")
    return values.notnull().any([axis for axis in values.dims if axis in AXES])


def without_copies(data: "xr.Dataset") -> "xr.Dataset":
    """A result as one chain of many, without its copies and the shares of its budget."""
    own = [name for name in OF_ONE_RUN if name in data.data_vars]
    if not own:
        return data
    rest = data.drop_vars(own)
    if not rest.data_vars:
        raise InputError(f"`{own[0]}` belongs to one run, and has no mean over several. Take `length` instead.")
    is_a_users_axis = any(COPY in each.dims for each in rest.data_vars.values())
    return rest if is_a_users_axis else rest.drop_vars(COPY, errors="ignore")


def make_room(data: "xr.Dataset", names: Iterable[str]) -> "xr.Dataset":
    """Put `model_` before any parameter of a user's model whose name one of the variables `names` needs."""
    renamed = {}
    for name in set(names) & {*data.coords, *data.dims}:
        other = f"model_{name}"
        while other in data.variables:
            other = f"model_{other}"
        renamed[name] = other
    return data.rename(renamed)


def _one(result: Any) -> "xr.Dataset":
    """A dataset, in which the flags and the error bar that an array has as coordinates are variables again."""
    import xarray as xr

    if isinstance(result, xr.DataArray):
        is_free = result.name is not None and result.name not in result.coords
        result = result.to_dataset(name=result.name if is_free else "value")
    if not isinstance(result, xr.Dataset):
        given = "a dict, which only `plot` takes" if isinstance(result, Mapping) else shown(result)
        raise InputError(f"Expected a result or a list of results, not {given}. `load` opens a stored one.")
    carried = [coordinate for coordinate in COMPANIONS if coordinate in result.coords]
    missing = [coordinate for coordinate in carried if COMPANIONS[coordinate] not in result.data_vars]
    companions = {COMPANIONS[coordinate]: result.variables[coordinate] for coordinate in missing}
    return result.drop_vars(carried).assign(companions)


def _shared_settings(parts: list["xr.Dataset"]) -> dict[str, Any]:
    """The attributes in which all results agree, without those that speak of one of them alone."""
    names = [name for name in parts[0].attrs if name not in ("verdict", "tasks", "finished", "failed")]
    return {name: parts[0].attrs[name] for name in names if _all_have(parts, name, parts[0].attrs[name])}


def _all_have(parts: list["xr.Dataset"], name: str, value: Any) -> bool:
    return all(name in part.attrs and np.array_equal(part.attrs[name], value) for part in parts)


def _check_alike(ours: dict[Any, Any], theirs: dict[Any, Any], number: int) -> None:
    for name in ours | theirs:
        one, other = ours.get(name), theirs.get(name)
        if not _same(one, other):
            raise InputError(
                f"A list holds the chains of one ensemble, but its results differ in `{name}`: result 1 has "
                f"{_quoted(one)}, and result {number} has {_quoted(other)}. {_COMPARE}"
            )


def _description(part: "xr.Dataset", *, is_labelled: bool) -> dict[Any, Any]:
    """What the results of one ensemble share: their settings, and the labels on their axes."""
    names = [*_OF_THE_MODEL, *(_OF_A_RUN if "backend" in part.attrs else ())]
    if "tasks" in part.attrs:
        names += [name for name in part.attrs if name not in _OF_ONE_SWEEP]
    elif not is_labelled and not _chains(part):  # Two methods on one chain could otherwise pass for two chains.
        names += ["method", "max_bond"]
    labels = {name: each.values for name, each in part.coords.items() if name not in ("realization", "rank")}
    settings = {"protocol": "bell"} | part.attrs  # Up to format 4, a run did not name its protocol.
    return {name: settings[name] for name in names if name in settings} | labels


def _same(one: Any, other: Any) -> bool:
    one, other = np.asarray(one), np.asarray(other)
    if one.shape == other.shape and one.dtype.kind == other.dtype.kind == "f":
        return np.allclose(one, other, rtol=1e-12, atol=0, equal_nan=True)
    return np.array_equal(one, other)


def _quoted(value: Any) -> str:
    return "none" if value is None else shown(np.asarray(value).tolist())


def _check_chains_differ(chains_by_part: Sequence[Sequence[float | str]]) -> None:
    """Refuse two results of one chain. The chains are all known by their labels, or all by their attributes."""
    seen: dict[Any, int] = {}
    for number, chains in enumerate(chains_by_part, 1):
        for chain in chains:
            first = seen.setdefault(chain, number)
            if first != number:
                raise InputError(
                    f"Results {first} and {number} hold the same chain, so they are no ensemble. {_COMPARE}"
                )


def _labels(part: "xr.Dataset") -> list[float]:
    if CHAIN_ID not in part.data_vars:
        return []
    labels = np.ravel(valid_labels(part[CHAIN_ID]))
    return labels[~np.isnan(labels)].tolist()


def _chains(part: "xr.Dataset") -> list[str]:
    """A text for each chain that tells it from others, from the attributes. A circuit leaves no such record."""
    seed = part.attrs.get("seed" if "tasks" in part.attrs else "model_seed")
    numbers = part.coords.get("realization", part.attrs.get("realization"))
    if seed is not None and np.ndim(seed) == 0 and numbers is not None:
        return [f"{seed} {number}" for number in np.ravel(numbers)]
    record = [np.asarray(part.attrs[name]).tolist() for name in _OF_ONE_CHAIN if name in part.attrs]
    return [f"{record} {number}" for number in np.ravel(part.coords.get("realization", 0))] if record else []


def _as_rows(part: "xr.Dataset", *, is_labelled: bool) -> "xr.Dataset":
    part = part.drop_dims("rank", errors="ignore")  # Each chain has its own most frequent strings.
    part = part.assign({name: each.astype(float) for name, each in part.data_vars.items() if each.dtype == bool})
    if "solved_by" not in part and "method" in part.attrs:
        part = part.assign(solved_by=part.attrs["method"])
    part = _with_labels(part, is_labelled=is_labelled).drop_vars("realization", errors="ignore")
    return part if "realization" in part.dims else part.expand_dims("realization")


def _with_labels(part: "xr.Dataset", *, is_labelled: bool) -> "xr.Dataset":
    """Turn what the attributes know of chains, shots and states into labels, as a join keeps only the first's."""
    chains = _chains(part)
    if not is_labelled and len(chains) == 1 and "realization" not in part.dims and "backend" in part.attrs:
        part = part.assign({CHAIN_ID: -new_label(chains[0])})
    for error in list(part.data_vars.values()):
        source = source_of(error)
        if source is None or source.label is None or source.label in part.data_vars:
            continue
        labels = own_labels(error, source.label)
        if not np.isnan(labels).all():
            part = part.assign({source.label: (error.dims, labels)})
    return part
