"""Cases as TOML files."""

import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

import tomli_w
from pydantic import BaseModel, ValidationError

from market.case import Case
from market.errors import InputError, suggest
from simulation.defaults import EXAMPLE
from simulation.files.text import read_text

CASE_FORMAT = 1

Model = TypeVar("Model", bound=BaseModel)

_MENDS = {
    "missing": "this key is required. Add it.",
    "finite_number": "{input} is not a finite number. Write a number.",
    "greater_than_equal": "{input} is too low. It must be at least {ge:g}.",
    "greater_than": "{input} is too low. It must be above {gt:g}.",
    "less_than_equal": "{input} is too high. It must be at most {le:g}.",
    "float_parsing": "'{input}' is not a number. Write it like 12.5, with no quotes or unit.",
    "tuple_type": "this must be a list. For tables, write the heading in double brackets: [[...]].",
    "model_type": "this must be a table. Write its heading in single brackets: [...].",
    "too_long": "there are {actual_length:,}, and the limit is {max_length:,}. Split the study.",
    "too_short": "this is empty. Give at least one.",
}


def load_case(path: str | Path) -> Case:
    """Read and check a case. The paths in it are taken relative to it."""
    path = Path(path)
    if path.is_dir():
        path /= "case.toml"
    return _parse(read_text(path), path)


def example_case(name: str = EXAMPLE) -> Case:
    return _parse(example_text(name), Path(f"{name}.toml"))


def example_text(name: str) -> str:
    examples = {
        file.name.removesuffix(".toml"): file
        for file in (files("simulation") / "examples").iterdir()
        if file.name.endswith(".toml")
    }
    if name not in examples:
        raise InputError(f"there is no example '{name}'. {suggest(name, sorted(examples))}")
    return examples[name].read_text(encoding="utf-8")


def case_text(case: Case) -> str:
    """The case as TOML, with every default written out so that a later change of default cannot move it."""
    fields = case.model_dump(mode="json", by_alias=True, exclude_none=True)
    fields["data"] = case.data.model_dump(mode="json", exclude_defaults=True)
    return tomli_w.dumps({"format": CASE_FORMAT, **fields})


def validate(kind: type[Model], given: dict[str, Any], source: object) -> Model:
    """Build an input, or explain its first fault in the user's terms."""
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        problem = fault["msg"].removeprefix("Value error, ")
        if mend := _MENDS.get(fault["type"]):
            problem = mend.format(input=fault["input"], **fault.get("ctx", {}))
        elif fault["type"] != "value_error":
            problem = f"{fault['input']!r} will not do. {problem}."
        parts = (str(source), _describe_key(fault["loc"], given), problem)
        raise InputError(": ".join(filter(None, parts))) from error


def read_toml(path: Path, known_format: int, text: str | None = None) -> dict[str, Any]:
    """The file's keys, less `format`."""
    try:
        given = tomllib.loads((read_text(path) if text is None else text).replace("\u00a0", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Put text in straight quotes, write decimals with a "
            "point, and use / in paths."
        ) from error
    if str(version := given.pop("format", known_format)) != str(known_format):
        raise InputError(
            f"{path}: format: this release reads format {known_format}, not {version!r}. Upgrade h2market."
        )
    return given


def locate(file: object, folder: Path) -> Path:
    """A path as it is written in a file of this folder, on any system."""
    return folder / str(file).replace("\\", "/")


def _parse(text: str, path: Path) -> Case:
    given = read_toml(path, CASE_FORMAT, text)
    if isinstance(network := given.get("network"), dict) and "file" in network:
        from simulation.grid.read import read_feeder

        read = read_feeder(locate(network.pop("file"), path.parent))
        given["network"] = read.model_dump(by_alias=True) | network
    case = validate(Case, given, path)
    files_used = {key: file for key in ("scenarios", "history") if (file := getattr(case.data, key))}
    located = {key: locate(file, path.absolute().parent) for key, file in files_used.items()}
    return case.replace(data=case.data.replace(**located))


def _describe_key(location: tuple[int | str, ...], given: Any) -> str:
    """For example: microgrid 'MG1', generator 2, max_mw."""
    words: list[str] = []
    for step in location:
        given = given[step] if isinstance(step, int) else given.get(step) if isinstance(given, dict) else None
        if isinstance(step, int):
            name = given.get("name") if isinstance(given, dict) else None
            words[-1] += f" '{name}'" if name else f" {step + 1}"
        else:
            words.append(step)
    return ", ".join(words)
