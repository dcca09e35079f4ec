"""Text as people save and mistype it."""

from hypothesis import strategies as st

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


def pieces(*parts):
    return st.lists(st.sampled_from(parts) | st.text(max_size=2), max_size=14).map("".join)
