"""A Hamiltonian from a file of Pauli terms, in any of the `LAYOUTS`."""

import re
from collections.abc import Callable
from functools import partial

from opspread.base.errors import InputError
from opspread.base.limits import MAX_SITES
from opspread.base.text import PathLike, read_text
from opspread.model.chains import Hamiltonian
from opspread.model.operators import without_subscripts
from opspread.model.paulis import collect, support
from opspread.readers.layouts import Reading, counted, only_fit
from opspread.readers.lines import MAX_MODEL_BYTES, STARTS_AS_DATA, Body, split_body
from opspread.readers.printed_operators import Terms, openfermion, sparse_pauli_op
from opspread.readers.titles import warn_of_a_doubtful_title
from opspread.readers.typed_terms import MAX_TERMS, lines_of_terms, table_with_headings

MAX_LETTERS = 300_000

_NAME = re.compile(r"\s*+(?:H\w{0,20}|op)\s*+:?=\s*+", re.IGNORECASE)  # as in "H = ..."
_LIKE_A_TERM = re.compile(
    r"(?:(?<![a-rt-w])|(?<=sigma)|(?<=pauli))[xyz][_^({\[q}]*\d|\b[xyz] \d|\b(?:s|sigma|σ)\^?[+-][_({\[]*\d"
    r"""|^[\s"'(\[+-]*[IXYZ_]{2,}[\s"',;:(]++[\d\s.,+\-ej)\]]+$|SparsePauliOp\b[.(]""",
    re.IGNORECASE,
)


LAYOUTS: dict[str, Callable[..., Terms | None]] = {  # Each takes the body, and the most `sites` that there may be.
    "a table with headings": table_with_headings,
    "lines of Pauli terms": lines_of_terms,
    "OpenFermion's text, whose qubit 0 is site 1": openfermion,
    "a printed SparsePauliOp, whose qubit 0 is site 1": sparse_pauli_op,
}


def read_hamiltonian(path: PathLike, sites: int | None) -> Reading[Hamiltonian]:
    """The sum of a file's terms. The chain ends at the last site that the file names, unless `sites` says more."""
    file = str(path)
    no_terms = f'{file} holds no Pauli terms. Write one a line, such as "0.25 X1 X2".'
    text = without_subscripts(read_text(path, MAX_MODEL_BYTES))
    body = split_body(text, file, _could_be_terms, MAX_TERMS, "terms")
    if not body.lines:
        raise InputError(no_terms)
    _check_size(body, file)
    first = body.lines[0]
    body.lines[0] = first._replace(text=first.text[_end_of_name(first.text) :])

    layouts = {name: partial(layout, sites=sites or MAX_SITES) for name, layout in LAYOUTS.items()}
    fit = only_fit(layouts, body, file, "Remove its heading.")
    if not fit:
        raise InputError(f'{first.where} is in no known form. Write a term a line, such as "0.25 X1 X2".')
    layout, found = fit
    _warn_of_doubtful_titles(body)
    occupied = support(string for string, _ in found.terms)
    if not occupied:
        raise InputError(no_terms)

    sites = sites or found.sites or occupied[-1] + 1
    model = Hamiltonian(sites, collect(found.terms))
    size = f"{counted(len(model.terms), 'term')} on {counted(model.sites, 'site')}"
    return Reading(model, layout, size, found.skipped)


def _end_of_name(text: str) -> int:
    """Where the terms start, after any "H =" before them."""
    name = _NAME.match(text)
    return name.end() if name else 0


def _could_be_terms(text: str) -> bool:
    """Anything like a term, even in a notation that we do not read, is not to be skipped."""
    opens_json = text.strip() in ("{", "[")
    return opens_json or bool(STARTS_AS_DATA.match(text, _end_of_name(text)) or _LIKE_A_TERM.search(text))


def _warn_of_doubtful_titles(body: Body) -> None:
    for line in body.titles:
        is_only_a_name = _NAME.fullmatch(line.text) or line.text.strip() == "H"
        if not is_only_a_name:
            warn_of_a_doubtful_title(line.text, line.where, "term")


def _check_size(body: Body, file: str) -> None:
    """Refuse a file that is too large by counting its characters, before any of it is parsed."""
    text = "\n".join(line.text for line in body.lines)
    letters = sum(map(text.count, "XYZxyz"))
    has_dense_labels = "SparsePauliOp" in text[:100]  # These are mostly I, which then costs little.
    if not has_dense_labels:
        letters += text.upper().count("I")
    separators = sum(map(text.count, "+-,"))
    if letters > MAX_LETTERS or text.count("[") > MAX_TERMS or separators > 5 * MAX_TERMS:
        raise InputError(f"{file} is over the limit of {MAX_TERMS:,} terms, with {MAX_LETTERS:,} Pauli letters in all.")
