"""The engines, which apply gates to an MPS.

`interface` says what each must do. `quimb_engine` is the plain one. The two tuned ones, `real_engine` and `u1_engine`,
share the algorithm in `tebd`.
"""
