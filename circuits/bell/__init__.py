"""The circuit of the Bell protocol, and the shortcuts that its two mirrored halves allow."""
