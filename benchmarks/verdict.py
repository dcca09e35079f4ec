"""How often the verdict errs, either way: python benchmarks/verdict.py [plain | mitigated | sampled]

Each case is sampled once, and its shots are cut into independent parts that are judged one by one.
"""

from common import main, say  # isort: skip
from collections import Counter
from dataclasses import replace
from unittest import mock

import numpy as np
from mitigation import FAMILIES, noise_model

from opspread import ED, MPS, XXZ, Typicality, sample_strings
from opspread.circuits.bell.layers import meaning
from opspread.experiment.backends import BackendOptions, resolve_backend
from opspread.experiment.design import Design
from opspread.experiment.evaluation import evaluate
from opspread.experiment.sampling import Sampling
from opspread.experiment.simulation import Simulation
from opspread.model.ensemble import pose_all
from opspread.reference.under_gates import Reference
from opspread.shadows.snapshots import Shots, Snapshots

SEED = 2028  # The margin in shadows/letters.py was chosen on another seed.
OPERATORS = ("Z1", "X1", "Y2", "0.8 Z1 - 0.5 X1 Y2")
EXCHANGED = np.array([0, 2, 1, 3])  # a site's outcome with its two bits exchanged


def _measure(design: Design, noise: object = None) -> Shots:
    simulation = Simulation(design.ensemble, design.sampling, resolve_backend("aer").simulator(BackendOptions(noise)))
    simulation.design = design
    return simulation.measure(progress=False)[0]


def _parts(shots: Shots, count: int) -> list[Shots]:
    """The shots of a layer come in random order, so every so-manyth makes an independent part."""
    parts = []
    for start in range(count):
        rows = slice(start, None, count)
        parts.append(
            Shots(*(replace(each, paulis=each.paulis[rows], layers=each.layers[rows]) for each in shots.present()))
        )
    return parts


def _exchanged(shots: Shots, design: Design) -> Shots:
    """The shots as they read if the system and the ancilla are taken for each other."""
    letter_of = meaning(design.layers[0])
    outcome_of = np.argsort(letter_of, axis=2)
    misread = []
    for each in shots.present():
        place = (each.layers[:, None], np.arange(len(each.active)))
        outcomes = EXCHANGED[outcome_of[*place, each.paulis]]
        misread.append(replace(each, paulis=letter_of[*place, outcomes]))
    return Shots(*misread)


def _count_verdicts(design: Design, parts: list[Shots], reference: Reference, tally: Counter[str]) -> None:
    noisy = parts[0].calibration is not None

    def judged(shots: Shots):
        return evaluate(design, {0: shots}, noisy=noisy, reference=reference, progress=False, advise=False)

    for part in parts:
        evaluation = judged(part)
        tally["judged"] += evaluation.agrees is not None
        tally["rejected"] += evaluation.agrees is False
        tally["rejected for the letters alone"] += "letters" in evaluation.verdict
    misread = judged(_exchanged(parts[0], design))
    error = np.abs(misread.measurement.estimates.value.otoc - reference.otoc()).max()
    if evaluation.agrees is not None and error > 0.2:
        tally["exchanged, with an OTOC off by over 0.2"] += 1
        tally["of which passed"] += misread.agrees is True
        if misread.agrees:
            flips = design.layers[0].flips.any()
            say(f"passed: off by {error:.2f}, {len(parts[0].signal)} shots, {design.layer_count} layers, flips {flips}")


def plain() -> None:
    """Without noise, against an exact reference, a window and a truncated MPS. The last two are often not judged."""
    methods = {"exact": ED(), "window": ED(window=5), "truncated": MPS(max_bond=12)}
    tallies = {name: Counter() for name in methods}
    for case in range(24):
        rng = np.random.default_rng([SEED, case])
        chain = XXZ.random(6, rng.uniform(2, 14), seed=SEED, realization=case)
        ensemble = pose_all(chain, [rng.uniform(0.5, 4)], OPERATORS[case % 4])
        shots = int(rng.choice([100, 1000, 5000]))
        design = Design.draw(ensemble, Sampling(shots=60 * shots, dt=0.2, layers=6, seed=case), flip_readout=False)
        parts = _parts(_measure(design), 60)
        for name, method in methods.items():
            _count_verdicts(design, parts, Reference.of(ensemble, 0.2, 2, method, progress=False), tallies[name])
    for name, tally in tallies.items():
        say(name, dict(tally))


def mitigated() -> None:
    """With 0.05 to 2 errors a shot, on few and on many layers, with and without readout flips."""
    tallies = {name: Counter() for name in ("divide", "extrapolate")}
    for case in range(48):
        rng = np.random.default_rng([SEED, case])
        chain = XXZ.random(int(rng.integers(2, 5)), rng.uniform(0.5, 6.5), seed=SEED, realization=case)
        ensemble = pose_all(chain, [rng.choice([1, 2, 4, 8])], OPERATORS[case % 4])
        shots, layers = int(rng.choice([2000, 10_000, 100_000])), int(rng.choice([4, 6, 32]))
        sampling = Sampling(shots=10 * shots, dt=0.5, layers=layers, seed=case, mitigate="extrapolate")
        design = Design.draw(ensemble, sampling, flip_readout=rng.random() < 0.5)
        errors = np.exp(rng.uniform(np.log(0.05), np.log(2)))
        parts = _parts(_measure(design, noise_model(design.templates[0], FAMILIES[case % 3], errors, rng)), 10)
        reference = Reference.of(ensemble, 0.5, 2, ED(), progress=False)
        _count_verdicts(design, [Shots(*part[:2]) for part in parts], reference, tallies["divide"])
        _count_verdicts(design, parts, reference, tallies["extrapolate"])
    for name, tally in tallies.items():
        say(name, dict(tally))


def _drawn(design: Design, chain: XXZ, operator: str, shots: int) -> Shots:
    """Noiseless shots, drawn from an MPS under the same gates, since a circuit of 16 sites is too wide to simulate."""
    exact = MPS(dt=0.25, order=2, cutoff=1e-13, engine="real")
    strings = sample_strings(chain, design.ensemble.times[0], operator, shots=shots, method=exact, seed=SEED)
    active = design.active[0]
    return Shots(Snapshots(strings[:, active], np.zeros(shots, int), active, chain.sites))


@mock.patch.object(Reference, "trotter_error", mock.Mock(return_value=None))  # It would take most of the time.
def sampled() -> None:
    """Against typicality, with new states for each part. On 16 sites it has so few that its bars come from a bound."""
    for sites, cases in ((6, 12), (16, 6)):
        tally: Counter[str] = Counter()
        for case in range(cases):
            rng = np.random.default_rng([SEED + 1, sites, case])
            chain = XXZ.random(sites, rng.uniform(0.5, 4), seed=SEED + 1, realization=case)
            times, operator = [rng.uniform(1, 4)], OPERATORS[case % 3]
            ensemble = pose_all(chain, times, operator)
            faster = pose_all(XXZ(chain.fields, hopping=1.2), times, operator)
            shots = int(rng.choice([1000, 20_000]))
            design = Design.draw(ensemble, Sampling(shots=shots, dt=0.25, layers=1, seed=case), flip_readout=False)
            for seed, part in enumerate(_parts(_drawn(design, chain, operator, 20 * shots), 20)):
                method = Typicality(error=(0.02, 0.05)[seed % 2], seed=seed)
                for name, chains in (("sound", ensemble), ("hopping off by a fifth", faster)):
                    reference = Reference.of(chains, 0.25, 2, method, progress=False)
                    verdict = evaluate(design, {0: part}, noisy=False, reference=reference, progress=False)
                    tally[f"{name}, judged"] += verdict.agrees is not None
                    tally[f"{name}, rejected"] += verdict.agrees is False
        say(f"{sites} sites", dict(tally))


if __name__ == "__main__":
    main(plain, mitigated, sampled)
