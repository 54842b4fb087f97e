"""The paper's tables and figures, and its claims, from a history file."""
