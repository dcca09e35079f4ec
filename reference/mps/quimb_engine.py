from opspread.reference.mps.engines.quimb_engine import QuimbEngine as QuimbEngine, to_quimb as to_quimb  # noqa: I001  # ALIAS  # fmt: skip
