"""A solve on disk: `solve.json` says what is asked, `work/` holds the solvers' logs, and `result.nc` comes last."""

import hashlib
import json
from dataclasses import asdict, replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opspread.base.errors import InputError, notify, shown
from opspread.base.storage import (
    RESULT_FILE,
    SOLVE_FILE,
    WORK_FOLDER,
    DamagedFileError,
    is_present,
    locked,
    read_json,
    remove,
    to_json,
    write_json,
)
from opspread.experiment.run_folder import output_folder, write_run
from opspread.model.ensemble import Ensemble
from opspread.model.floquet import Floquet
from opspread.model.results import Settings
from opspread.reference.methods import AUTO, Method
from opspread.reference.selection import memory_needed
from opspread.reference.solution import assemble
from opspread.reference.solving import as_dataset, read_answers, solve_ensemble
from opspread.upgrades.results import read_result

if TYPE_CHECKING:
    import xarray as xr


def solve_in_folder(
    folder: Path,
    ensemble: Ensemble,
    method: Method | None,
    extras: frozenset[str],
    *,
    overwrite: bool,
    progress: bool,
) -> "xr.Dataset":
    """The result at the times asked for. The folder keeps those that it had, too."""
    asked = ensemble.times.tolist()
    call = {"problem": ensemble.settings(), "request": _request(ensemble, method, extras)}
    call = json.loads(to_json(call))  # as it will be read back, so that the two can be compared
    if method:
        memory_needed(ensemble.problems[0], method, extras)  # What cannot start must not touch the folder.
    output_folder(folder, overwrite=overwrite or is_present(folder / SOLVE_FILE))
    with locked(folder):
        finished = _finished_times(folder, call | {"times": asked}, overwrite)
        if set(asked) <= set(finished):
            return _at(read_result(folder / RESULT_FILE), asked)
        asks_for_all = set(finished) <= set(asked)
        times = asked if asks_for_all else sorted({*finished, *asked})
        write_json(folder / SOLVE_FILE, call | {"times": times, "finished": finished}, 1)
        problems = [replace(problem, times=np.array(times)) for problem in ensemble.problems]
        ensemble = replace(ensemble, problems=problems)
        result = solve_ensemble(ensemble, method, extras, _stores(folder, len(ensemble)), progress=progress)
        write_run(folder, result, None)
        write_json(folder / SOLVE_FILE, call | {"times": times, "finished": times}, 1)
    return _at(result, asked)


def load_solve(folder: Path) -> "xr.Dataset":
    """The result, or the times of it that are finished. Of a list, the chains that have got furthest."""
    record = _read(folder)
    times, problem, finished = record["times"], record["problem"], record["finished"]
    if set(times) <= set(finished):
        return read_result(folder / RESULT_FILE)
    chains = [read_answers(store) for store in _stores(folder, problem.get("realizations", 1))]
    done = [time for time in times if time in chains[0]]  # The chains are solved in order.
    furthest = list(takewhile(lambda answers: set(done) <= set(answers), chains))
    unfinished = f"The solve in {folder} is unfinished, and the same call carries on with it."

    covers_the_old_result = len(furthest) == len(chains) and set(finished) <= set(done)
    old_result_holds_more = bool(finished) and not covers_the_old_result
    if not done or old_result_holds_more:
        if not is_present(folder / RESULT_FILE):
            raise InputError(f"The solve in {folder} has finished no time yet. The same call carries on with it.")
        notify(f"{unfinished} This is the result that the folder held before.")
        return read_result(folder / RESULT_FILE)

    on_chains = f", on {len(furthest)} of {len(chains)} chains" if len(chains) > 1 else ""
    solutions = [assemble(answers, np.array(done)) for answers in furthest]
    result = as_dataset(np.array(done), problem, solutions)
    may_improve = record["request"].get("method") == AUTO and "doubtful" in result and (result.doubtful > 0).any()
    provisional = " The default may yet improve those that are doubtful." if may_improve else ""
    notify(f"{unfinished} {len(done)} of {len(times)} times are done{on_chains}.{provisional}")
    return result


def _stores(folder: Path, chains: int) -> list[Path]:
    return [folder / WORK_FOLDER / f"chain{number}" for number in range(chains)]


def _at(result: "xr.Dataset", times: list[float]) -> "xr.Dataset":
    places = {time: place for place, time in enumerate(result.time.values.tolist())}
    return result.isel(time=[places[time] for time in times])


def _request(ensemble: Ensemble, method: Method | None, extras: frozenset[str]) -> Settings:
    """All that the numbers depend on, beside the times and the settings of the problem."""
    request: Settings = {"method": AUTO}
    if method:
        request = {"method": type(method).__name__, **asdict(method)}
    return request | {"observables": sorted(extras), "models": _digest_of_models(ensemble)}


def _digest_of_models(ensemble: Ensemble) -> str:
    """What the problem's settings do not tell: each chain of a list, and the gates of a circuit. It must not change."""
    digest = hashlib.sha256()
    for problem in ensemble.problems:
        own_settings = problem.settings() if ensemble.listed else {}
        digest.update(to_json(own_settings).encode())
        gates = problem.model.gates if isinstance(problem.model, Floquet) else ()
        for gate in gates:
            rounded = gate.matrix.astype(complex).round(11) + 0j  # Adding zero turns −0 into 0.
            digest.update(repr(gate.sites).encode() + rounded.tobytes())
    return digest.hexdigest()[:20]


def _read(folder: Path) -> dict[str, Any]:
    record = read_json(folder / SOLVE_FILE)
    if not {"problem", "request", "times", "finished"} <= record.keys():
        raise DamagedFileError(f"{folder / SOLVE_FILE} is damaged: it does not describe a solve.")
    return record


def _finished_times(folder: Path, call: dict[str, Any], overwrite: bool) -> list[float]:
    """Those of `result.nc`, if it answers this call. Work on another call is refused, or dropped with `overwrite`."""
    if not is_present(folder / SOLVE_FILE):
        output_folder(folder, overwrite=overwrite)
        if is_present(folder / WORK_FOLDER):
            raise InputError(
                f"{folder} has a {WORK_FOLDER} of its own, where a solve keeps its work. Name a new folder."
            )
        return []
    if overwrite:
        if not _was_interrupted(folder, call):
            remove(folder / WORK_FOLDER)
        return []
    stored = _read(folder)
    _refuse_another_call(folder, stored, call)
    return stored["finished"] if is_present(folder / RESULT_FILE) else []


def _was_interrupted(folder: Path, call: dict[str, Any]) -> bool:
    """Whether the folder holds this very call, unfinished. It then carries on, even with `overwrite`."""
    try:
        return _read(folder) == call | {"finished": []}
    except DamagedFileError:
        return False


def _refuse_another_call(folder: Path, stored: dict[str, Any], call: dict[str, Any]) -> None:
    old = stored["problem"] | stored["request"]
    new = call["problem"] | call["request"]
    plain_settings_first = sorted(old | new, key=lambda name: name in ("fields", "couplings", "models"))
    for name in plain_settings_first:
        if old.get(name) != new.get(name):
            raise InputError(
                f"{folder} already holds a solve {_difference(name, old.get(name), new.get(name))} "
                "Name a new folder, or allow --overwrite."
            )


def _difference(name: str, old: object, new: object) -> str:
    if name == "models":
        return "of other models."
    hint = " To carry on, give that seed." if name == "model_seed" else ""
    return f"with {name} = {shown(old)}, and this one has {shown(new)}.{hint}"
