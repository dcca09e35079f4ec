"""Matching sets of counts to the names of circuits: by name, in order, or as the files of a folder."""

import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from opspread.base.errors import InputError, choose
from opspread.base.storage import MANIFEST_FILE
from opspread.base.text import as_path
from opspread.readers.counts.orders import PYTKET, BitOrder
from opspread.readers.counts.sources import Choice, Found, find_counts
from opspread.readers.counts.tally import Counts, Tally, check_tally
from opspread.readers.layouts import Reading, counted

_SUFFIXES = (".json", ".csv", ".tsv", ".txt", ".npy")
_BEYOND_CHANCE = 1e-6  # A policy: counts that would be equal by chance less often than this are copies.


class Matched(NamedTuple):
    """Unchecked counts, each set named after its circuit. They can be read in any bit order."""

    found: Found
    sites: Mapping[str, int]  # for each circuit, the sites that its registers have bits for
    bits_per_site: int

    def read(self, order: BitOrder | None, usual_order: BitOrder | None = None) -> Reading[dict[str, Counts]]:
        """The checked counts of those circuits that have any. Their keys may be narrower if `of_qubits` is set.

        `usual_order` is that of the platform that ran the circuits, for counts whose form does not fix their own.
        """
        sets_by_circuit: dict[str, list[Counts]] = {}
        keeps_zeros = order == PYTKET or any(map(_has_a_leading_zero, filter(self._is_short, self.found.tallies)))
        for tally in self.found.tallies:
            name = str(tally.name)
            if usual_order and not tally.from_a_tool and not tally.headed_registers:
                tally = replace(tally, order=usual_order)
            if keeps_zeros and self._is_short(tally):  # as after `measure_all()`
                tally = replace(tally, of_qubits=True)
            counts = check_tally(tally, name, self.sites[name], order, self.bits_per_site)
            sets_by_circuit.setdefault(name, []).append(counts)
        _refuse_copies(sets_by_circuit, self.found.where)
        circuits = {name: _add_up(sets, name, self.found.where) for name, sets in sets_by_circuit.items()}
        shots = sum(counts.shots for counts in circuits.values())
        size = f"{counted(shots, 'shot')} of {counted(len(circuits), 'circuit')}"
        return Reading(circuits, self.found.layout, size, self.found.all_skipped())

    def _is_short(self, tally: Tally) -> bool:
        """Whether the keys are bitstrings of one width, which is less than that of the circuit's registers."""
        keys = [key for key, _ in tally.pairs]
        are_bitstrings = all(isinstance(key, str) and not key.strip("01") for key in keys)
        if not are_bitstrings or len(set(map(len, keys))) != 1:
            return False
        return 1 < len(keys[0]) < self.bits_per_site * self.sites[str(tally.name)]


def match_circuits(source: Any, sites: Mapping[str, int], bits_per_site: int, choice: Choice) -> Matched:
    """Find the counts of the circuits that `sites` names, in lower case and in the order of running."""
    names = list(sites)
    path = as_path(source) if isinstance(source, str | os.PathLike) else None
    found = _in_folder(path, names, bits_per_site) if path and path.is_dir() else find_counts(source, bits_per_site)
    holds_other_circuits = len(found.tallies) > len(names)
    if choice.circuit is not None and holds_other_circuits:
        found = found._replace(tallies=[found.tallies[choice.position(found)]])
        choice = choice._replace(circuit=None)
    matches = zip(found.tallies, _names_for(found, names, path), strict=True)
    named = found._replace(tallies=[replace(tally, name=name) for tally, name in matches])
    return Matched(choice.narrow(named, bits_per_site), sites, bits_per_site)


def _add_up(sets: list[Counts], name: str, where: str) -> Counts:
    if len({counts.sites for counts in sets}) > 1:
        raise InputError(f"{where} has two sets of counts for {name}, of different widths. Keep one.")
    total: Counter[str] = Counter()
    for counts in sets:
        total.update(counts.by_key)
    return sets[-1]._replace(by_key=dict(total))


def _refuse_copies(sets_by_circuit: dict[str, list[Counts]], where: str) -> None:
    """Refuse sets of counts that are equal more often than chance allows. Their shots would count twice."""
    log_chance = 0.0
    copied = []
    for name, sets in sets_by_circuit.items():
        for earlier, counts in enumerate(sets[1:], 1):
            log_chance += math.log(1 + earlier)  # It could have equalled any of the earlier sets, or none.
            if counts in sets[:earlier]:
                log_chance += _log_chance_of_a_repeat(counts)
                copied.append(name)
    if log_chance < math.log(_BEYOND_CHANCE):
        raise InputError(
            f"{where} holds the very same counts twice, as for {copied[0]}. Give each job once, "
            "and give a simulator another seed for each job."
        )


def _log_chance_of_a_repeat(counts: Counts) -> float:
    """The logarithm of the largest multinomial probability that any circuit could give these very counts."""
    shots = counts.shots
    terms = [count * math.log(count / shots) - math.lgamma(count + 1) for count in counts.by_key.values() if count]
    return math.lgamma(shots + 1) + sum(terms)


def _has_a_leading_zero(tally: Tally) -> bool:
    return any(key.startswith("0") for key, _ in tally.pairs)


def _names_for(found: Found, names: Sequence[str], path: Path | None) -> list[str]:
    """The circuit of each set of counts: by the user's names, by a tool's, by the file's, or else in order."""
    tallies = found.tallies
    known = set(names)
    if tallies and all(tally.name is not None for tally in tallies):
        return [_circuit(str(tally.name), names, known) for tally in tallies]
    if any(_stem(tally.title or "") in known for tally in tallies):
        return [_circuit(tally.title or "", names, known) for tally in tallies]
    if len(tallies) == 1 and path and _stem(path.name) in known:
        return [_stem(path.name)]
    signals = [name for name in names if "calibration" not in name]
    if len(tallies) == len(names):
        return list(names)
    circuits_by_job = Counter(tally.job for tally in tallies)
    if set(circuits_by_job.values()) == {len(names)}:  # Each job has run them all.
        return list(names) * len(circuits_by_job)
    if len(tallies) == len(signals) == 1:
        return signals
    raise InputError(
        f"The manifest lists {len(names)} circuits, and there are {len(tallies)} sets of counts. "
        "Name each after its circuit, as files in a folder or as keys in JSON."
    )


def _stem(name: str) -> str:
    """A circuit's name from that of its file, such as counts/Signal_t001_layer001.qasm.json."""
    return re.sub(r"(\.[a-z]\w*)+$", "", PurePath(name).name.lower()[:300])


def _circuit(name: str, names: Sequence[str], known: set[str]) -> str:
    stem = _stem(name)
    return stem if stem in known else choose("circuit", stem, names)


def _in_folder(folder: Path, names: Sequence[str], bits_per_site: int) -> Found:
    tallies: dict[str, Tally] = {}
    layouts = []
    skipped = []
    known = set(names)
    for path in sorted(folder.glob("[!.]*")):
        name = _stem(path.name)
        suffix = path.suffix.lower()
        if suffix not in _SUFFIXES or name not in known:
            is_ours = path.name == MANIFEST_FILE or suffix in (".qasm", ".nc", ".png", ".pdf")
            if not is_ours:
                skipped.append(f"the file {path.name}")
            continue
        if name in tallies:
            raise InputError(f"{folder} has two counts files for {name}. Keep one.")
        found = find_counts(path, bits_per_site)
        if len(found.tallies) != 1:
            raise InputError(f"{path} holds {len(found.tallies)} circuits. Give that file itself, with --manifest.")
        tallies[name] = replace(found.tallies[0], name=name, skipped=())
        layouts.append(found.layout)
        skipped += [f"{each} in {path.name}" for each in found.all_skipped()]
    if not tallies:
        raise InputError(
            f"{folder} has no counts file named after a circuit, such as {names[0]}.json. "
            "If a few files hold all the counts, give those in the order of running, and the folder as --manifest."
        )
    layout = f"a folder of files, each {' or '.join(dict.fromkeys(layouts))}"
    return Found(str(folder), layout, list(tallies.values()), tuple(skipped))
