from opspread.reference.mps.engines.tebd import Tebd  # noqa: F401  # ALIAS
