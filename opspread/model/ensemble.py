"""One chain or a list of them, with the same size, operator and times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from opspread.base.arrays import Floats
from opspread.base.errors import InputError
from opspread.base.limits import MAX_CHAINS
from opspread.model.floquet import Floquet
from opspread.model.operators import Operator
from opspread.model.origins import chain_label
from opspread.model.paulis import PauliSum, sum_label
from opspread.model.problem import Model, Problem, from_json, pose
from opspread.model.results import Settings
from opspread.model.times import Times, as_times, is_range

Models: TypeAlias = "Model | Sequence[Model]"


@dataclass(frozen=True, eq=False)
class Ensemble:
    """One problem for each chain."""

    problems: list[Problem]
    listed: bool  # whether the user gave a list, if only of one chain

    def __len__(self) -> int:
        return len(self.problems)

    @property
    def sites(self) -> int:
        return self.problems[0].sites

    @property
    def times(self) -> Floats:
        return self.problems[0].times

    @property
    def operator(self) -> PauliSum:
        return self.problems[0].operator

    def chain_labels(self) -> list[float]:
        """A label for each chain, which is the same for a chain that comes twice."""
        return [chain_label(problem.model) for problem in self.problems]

    def at_times(self, indices: Sequence[int]) -> Self:
        """The same chains, at some of their times."""
        problems = [replace(problem, times=problem.times[list(indices)]) for problem in self.problems]
        return replace(self, problems=problems)

    def settings(self) -> Settings:
        """What a result records. A setting that differs between the chains becomes a list, in their order."""
        by_chain = [problem.settings() for problem in self.problems]
        if not self.listed:
            return by_chain[0]
        return merged_settings(by_chain) | {"realizations": len(self)}

    def to_json(self) -> dict[str, Any]:
        """Everything needed to pose the problems again with `from_json`."""
        records = [problem.to_json() for problem in self.problems]
        if self.listed:
            return {"chains": records}
        return {"problem": records[0]}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        if "chains" in record:
            return cls([from_json(chain) for chain in record["chains"]], listed=True)
        return cls([from_json(record["problem"])], listed=False)


def merged_settings(records: list[Settings]) -> Settings:
    """The settings that all records have, each as one value if they agree on it, and else as a flat list."""
    merged: Settings = {}
    for name in records[0]:
        if not all(name in record for record in records):
            continue
        values = [record[name] for record in records]
        all_agree = all(value == values[0] for value in values)
        merged[name] = values[0] if all_agree else np.ravel(values).tolist()
    return merged


def pose_all(model: Models, times: Times, operator: "Operator | None") -> Ensemble:
    """As `pose`, for one model or a list of them."""
    if not isinstance(model, list | tuple | Iterator):
        return Ensemble([pose(model, times, operator)], listed=False)
    values = as_times(times)  # Bad times are refused here, and not as the fault of chain 1.
    if not is_range(times):  # A range stays as text, so that a circuit can round it to whole periods.
        times = values
    problems: list[Problem] = []
    for number, chain in enumerate(model, 1):
        if number > MAX_CHAINS:
            raise InputError(f"The list has more than the limit of {MAX_CHAINS:,} chains. A sweep takes more.")
        try:
            problem = pose(chain, times, operator)
        except InputError as error:
            raise InputError(f"Chain {number} of the list: {error}") from None
        problems.append(problem)
        _check_alike(problems[0], problem, number)
    if not problems:
        raise InputError("The list of models is empty. Give at least one.")
    circuits = [problem for problem in problems if isinstance(problem.model, Floquet)]
    if circuits:  # A range that a circuit has rounded is rounded for all alike.
        problems = [replace(problem, times=circuits[0].times) for problem in problems]
    return Ensemble(problems, listed=True)


def _check_alike(first: Problem, problem: Problem, number: int) -> None:
    """Refuse chain `number` if it differs from the first in size or operator."""
    if problem.sites != first.sites:
        raise InputError(
            f"The chains of a list must be of one size, but chain 1 has {first.sites} sites "
            f"and chain {number} has {problem.sites}. Run each size apart, or use a sweep."
        )
    if problem.operator != first.operator:
        raise InputError(
            f"Chain 1 has the default operator {sum_label(first.operator)}, and chain {number} has "
            f"{sum_label(problem.operator)}. Name one operator for all."
        )
