"""What the heading of a column of counts can mean."""

import re

from opspread.readers.counts.registers import register_role, split_bit_name
from opspread.readers.tables import NOTE_HEADING, ROW_HEADING

_ROLES = {  # The first that matches is the one.
    "row": ROW_HEADING.pattern,
    "shot": r"shot",  # a shot's number, or a count
    "note": NOTE_HEADING.pattern + r"|paulis?(.string)?|length|mass|rank|.*(err|error|std|stderr|sigma)",
    "probability": r".*(prob|percent|%|fraction|share|relative).*|p",
    "total": r".*total.?shots|shots.?total|total",
    "bits": r"(bit|outcome|state|key).*|memory|measurements?|results?|samples?|string",
    "count": r"(.*[\W_]|n|num)?(count|occur|hits|anzahl).*",
    "number": r"(.*[\W_]|n|num)?(shots|freq).*|n|num|number|values?",  # a count, if no column says so more plainly
    "setting": r"(time|step|period|circuit|layer|depth|basis|seed|run|job|reali[sz]ation|disorder|operator).*|t",
}


def role_of(name: str) -> str | None:
    """What a column under this heading, in lower case, is taken to hold; None if the heading does not tell.

    >>> [role_of(name) for name in ("bitstring", "system_bits", "shot_id", "n_shots", "counts", "colour")]
    ['bits', 'system', 'row', 'number', 'count', None]
    """
    if len(name) > 100:
        return None
    register, _ = split_bit_name(name)
    if register != name and register_role(register):
        return "bits"  # one bit, such as system_2
    if register_role(name) == "flipped":
        return "bits"
    matching_roles = (role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name))
    return register_role(name) or next(matching_roles, None)
