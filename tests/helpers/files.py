"""Text as people save and mistype it."""

from hypothesis import strategies as st

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


def pieces(*parts):
    return st.lists(st.sampled_from(parts) | st.text(max_size=2), max_size=14).map("".join)


@st.composite
def mutations(draw, samples):
    """One of the sample files, with a few stretches of bytes replaced."""
    data = draw(st.sampled_from(samples))
    others = st.sampled_from([b"", *(bytes([mark]) for mark in b"019-.,;= \n[]{}()'\"#eXZ"), b"1e999", b"9" * 30])
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        data = data[:start] + draw(others | st.binary(max_size=2)) + data[start + draw(st.integers(0, 4)) :]
    return data
