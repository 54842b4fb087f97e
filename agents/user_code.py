"""Loading the Python code that a user names."""

import importlib
import runpy
from pathlib import Path
from typing import Any

from market.errors import InputError, suggest


def load_members(source: str) -> dict[str, Any]:
    """The names that `path/file.py` or `package.module` defines."""
    try:
        if source.endswith(".py"):
            return runpy.run_path(source, run_name=f"h2market_user_{Path(source).stem}")
        return vars(importlib.import_module(source))
    except Exception as error:
        raise InputError(
            f"{source} could not be loaded: {type(error).__name__}: {error}. Check the path and the code."
        ) from error


def import_class(reference: str) -> object:
    """Load `path/file.py:Class` or `package.module:Class`."""
    source, _, name = reference.rpartition(":")
    members = load_members(source)
    if name not in members:
        classes = [key for key, member in members.items() if isinstance(member, type)]
        raise InputError(f"{source} has no class '{name}'. {suggest(name, classes)}")
    return members[name]
