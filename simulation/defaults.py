"""The choices and defaults that the command line and the Python functions share."""

METHODS = ("exact", "ladder", "kkt", "iterative", "fixed", "central")
EXAMPLE = "four-microgrids"
FLAT_PRICE = 50.0
GAP = 1e-7
MAX_ROUNDS = 200
TIME_LIMIT_S = 600.0
