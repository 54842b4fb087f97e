"""What `help()` shows of a validated input."""

import inspect
import textwrap

from pydantic import BaseModel

_WIDTH = 110


def describe_fields(kind: type[BaseModel]) -> None:
    """List each field's meaning in the class's docstring, and take the validators out of its signature."""
    signature = inspect.signature(kind)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    kind.__signature__ = inspect.Signature(bare)

    entries = [
        f"{name} (`{field.alias}` in a case file): {field.description}"
        if field.alias
        else f"{name}: {field.description}"
        for name, field in kind.model_fields.items()
        if field.description
    ]
    if kind.__doc__ and entries:
        wrapped = (textwrap.fill(entry, _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8) for entry in entries)
        kind.__doc__ = "\n".join([inspect.cleandoc(kind.__doc__), "", "Args:", *wrapped])
