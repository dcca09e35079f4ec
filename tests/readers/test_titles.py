"""A line is skipped without a word only if it cannot be a mistyped value."""

import pytest

from opspread import AccuracyWarning, InputError
from opspread.readers.counts.sources import read_counts
from opspread.readers.fields import read_fields
from opspread.readers.hamiltonian import read_hamiltonian

READERS = {
    "fields": (read_fields, "1.25\n0.8"),
    "row": (read_fields, "1.25, 0.8"),
    "terms": (lambda path: read_hamiltonian(path, None), "0.5 X1 Y2\n0.3 Z1"),
    "counts": (lambda path: read_counts(path, None, None), "0001,5\n0110,3"),
    "shots": (lambda path: read_counts(path, None, None), "0001\n0110"),
}
TITLES = [
    "Run A",
    "Run 5",
    "W = 6.5",
    "L=12, W=5",
    "My little study",
    "-----",
    "XXZ chain with seed 3",
    "Saved 2026-03-01",
]
VALUES = ["sqrt(2)", "pi", "-pi/2", "½", "√2", "N/A", "?", "-", "None", "TODO", "l.25", "W/2", "abc", "about 0.3"]
VALUES += ["minus one", "first field 0.3", "x = 0.3", "h_1 = pi", "ZZ", "Zl Zz", "J*XX", "lOOl,5", "oops,5", "IIXZ"]


@pytest.mark.parametrize("reader", READERS)
def test_titles_are_skipped_and_what_may_be_a_value_is_not(reader, saved):
    read, data = READERS[reader]
    expected = read(saved(data)).size
    for title in TITLES:
        assert read(saved(f"{title}\n{data}")).size == expected
    for line in VALUES:
        for text in (f"{line}\n{data}", f"Run A\n{line}\n{data}", f"{line}\nRun A\n{data}", f"{data}\n{line}"):
            with pytest.raises((InputError, AccuracyWarning)):
                pytest.fail(f"{text!r} is read as {read(saved(text)).value}")


@pytest.mark.parametrize("line", ["sqrt(2)", "np.pi/4", "e", "NA", "?"])
def test_a_formula_or_a_gap_among_the_fields_is_refused(line, saved):
    with pytest.raises(InputError, match="line 1"):
        read_fields(saved(f"{line}\n1.25\n0.8"))


def test_a_doubtful_title_is_named_and_a_heading_or_a_comment_clears_it(saved):
    with pytest.warns(AccuracyWarning, match="line 1: 'Messung' is skipped as a title"):
        assert read_fields(saved("Messung\n1.25\n0.8")).value == [1.25, 0.8]
    for text in ("# Messung\n1.25\n0.8", "Messung\nh\n1.25\n0.8", "Messung\n[1.25, 0.8]"):
        assert read_fields(saved(text)).value == [1.25, 0.8]


@pytest.mark.parametrize(
    ("text", "message", "sites"),
    [
        ("-1.2\n0.8\n0.3\nh = 5", "may be a note", 4),
        ("-1.2\nfield = 0.5\n0.3", "may be a note", 3),
        ("h_left = 0.5\n-1.2\n0.8", "may be a mistyped field", 2),
    ],
)
def test_a_label_that_only_one_field_has_draws_a_warning(text, message, sites, saved):
    with pytest.warns(AccuracyWarning, match=message):
        assert len(read_fields(saved(text)).value) == sites


def test_a_label_that_every_field_has_does_not(saved):
    assert list(read_fields(saved("h = -1.2\nh = 0.8\nh = 0.3")).value) == [-1.2, 0.8, 0.3]
