"""Files that pandas or an editor has quietly changed: sorted, missing and wrapped entries."""

import numpy as np
import pandas as pd
import pytest
from qiskit.primitives import StatevectorSampler

from opspread import XXZ, AccuracyWarning, InputError, analyze, export
from opspread.readers.fields import read_fields
from opspread.readers.hamiltonian import read_hamiltonian

from helpers.circuits import through_openqasm_2

FIELDS = pd.DataFrame({"h": [-0.3, 1.25, 0.8, 2.1]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FIELDS.sort_values("h", ascending=False).to_csv(), "do not count up"),
        (FIELDS.drop(1).to_csv(), "do not count up"),
        (pd.concat([FIELDS] * 2).to_csv(), "do not count up"),
        (FIELDS.replace(1.25, np.nan).to_csv(index=False), "line 3.*missing value"),
        (FIELDS.replace(2.1, np.nan).to_csv(index=False), "line 5.*missing value"),
    ],
)
def test_fields_that_are_sorted_or_missing_are_refused(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_fields(saved(text))
    assert read_fields(saved(FIELDS.to_csv())).value == FIELDS.h.tolist()


def test_a_leading_zero_that_pandas_may_have_written_brings_a_warning(saved):
    with pytest.warns(AccuracyWarning, match="row's number"):
        read_fields(saved(FIELDS.T.reset_index(drop=True).to_csv(header=False)))
    with pytest.warns(AccuracyWarning, match="pandas' heading"):
        analyze(saved(pd.Series([1] * 812 + [11010] * 140).to_csv(index=False)), sites=3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H = 0.5 X1 Y2 - 0.4 Z3 + 1.2 X2\n    X3 + 0.3 Z1", "rest of the one above"),
        ("0.5 X1 Y2 - 0.4\n Z3 + 1.2 X2 X3", "rest of the one above"),
        ("X1 Y2 + X2 \\\nX3", "rest of the one above"),
        ("X1 Y2,0.5\nZ1,\n", "is empty"),
        ("X1 Y2\t0.5\nZ1\t\n", "is empty"),
        ("J X1 Y2\n0.3 Z1", "symbol J"),
    ],
)
def test_terms_that_are_wrapped_or_lack_a_coefficient_are_refused(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_hamiltonian(saved(text), None)


def test_sums_that_are_wrapped_at_a_sign_and_real_coefficients_written_as_complex(saved):
    table = pd.DataFrame({"term": ["X1 Y2", "Z3", "Z1"], "coefficient": [0.5 + 0j, -0.4, 1]}).to_csv(index=False)
    for text in ("H = 0.5 X1 Y2 - 0.4 Z3 +\n    Z1", "H = 0.5 X1 Y2\n    - 0.4 Z3\n    + Z1", table):
        terms = read_hamiltonian(saved(text), None).value.terms
        assert terms == {((0, 1), (1, 2)): 0.5, ((2, 3),): -0.4, ((0, 3),): 1}
    with pytest.warns(AccuracyWarning, match="read as a new term"):
        read_hamiltonian(saved("0.5 X1 Y2 + 1.2 X2\nX3"), None)


def test_counts_in_numpy_values():
    for counts in ({"0001": np.array(1), "0010": np.array(1)}, np.array(["0001", "0010"], object)):
        assert analyze(counts).length.item() == 1.5


def test_the_counts_of_measure_all_are_placed_by_their_manifest(tmp_path):
    chain, counts = XXZ([0.3, -1, 0.5, 0.9]), {}
    for path in export(chain, [0.2], "X4", out=tmp_path, layers=2, seed=1, order=1, mitigate=False):
        circuit = through_openqasm_2(path.read_text()).remove_final_measurements(inplace=False)
        circuit.measure_all()
        counts[path.stem] = StatevectorSampler(seed=1).run([circuit], shots=2000).result()[0].data.meas.get_counts()
    assert circuit.num_qubits < 8
    result = analyze(counts, manifest=tmp_path)
    assert result.agrees
    assert result.length.item() == pytest.approx(4, abs=0.05)
