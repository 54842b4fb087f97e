"""The choices and defaults that the command line and the Python functions share."""

METHODS = ("exact", "ladder", "kkt", "iterative", "fixed", "central", "paper")
EXAMPLE = "four-microgrids"
FLAT_PRICE = 50.0
GAP = 1e-7
ABSOLUTE_GAP = 1e-4  # USD; a profit near zero has no meaningful relative gap
DAYS = 30
IMBALANCE_SPREAD = 10.0
MAX_ROUNDS = 200
TIME_LIMIT_S = 600.0
