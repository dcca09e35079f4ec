from opspread.reference.mps.engines.u1_tensors import charge_operators  # noqa: F401  # ALIAS
