"""From the files that users bring to plain values."""
