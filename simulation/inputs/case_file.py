"""Cases as TOML files."""

import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

import tomli_w

from h2market.market.case.case import Case
from h2market.market.errors import InputError, suggest
from h2market.simulation.defaults import EXAMPLE
from h2market.simulation.inputs.feeders.read import feeder_with_keys
from h2market.simulation.inputs.tables.text import read_text
from h2market.simulation.inputs.validation import validate

CASE_FORMAT = 1


def load_case(path: str | Path) -> Case:
    """Read and check a case: a TOML file, or a folder with a case.toml. The paths in it are taken relative to it.

    Raises InputError, which names the key that is wrong.

    >>> case = load_case("case.toml")
    >>> clear(case.replace(market=case.market.replace(price_cap=50)))
    """
    path = Path(path)
    if path.is_dir():
        path /= "case.toml"
    return _parse(read_text(path), path)


def example_case(name: str = EXAMPLE) -> Case:
    """A built-in case: "four-microgrids", "refuelling", "town" or "ieee33". Each uses the synthetic history.

    >>> example_case("refuelling").microgrids[0].hydrogen.tank_max_kg
    """
    return _parse(example_text(name), Path(f"{name}.toml"))


def example_text(name: str) -> str:
    examples = {
        file.name.removesuffix(".toml"): file
        for file in (files("h2market.simulation.inputs") / "examples").iterdir()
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
        named = network.pop("file")
        source = [locate(one, path.parent) for one in named] if isinstance(named, list) else locate(named, path.parent)
        given["network"] = feeder_with_keys(source, network, f"{path}: network")
    case = validate(Case, given, path)
    files_used = {key: file for key in ("scenarios", "history") if (file := getattr(case.data, key))}
    located = {key: locate(file, path.absolute().parent) for key, file in files_used.items()}
    return case.replace(data=case.data.replace(**located))
