import ast
import pydoc
import re
import shlex
from importlib.util import find_spec
from pathlib import Path

import pytest
from typer.main import get_command

import h2market
from experiments import case_reference
from h2market import envs, figures
from h2market.simulation.cli.app import app
from tests import downloads

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["market", "agents", "simulation", "h2market"]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(text):
    return [shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines() if line.strip()]


@pytest.mark.parametrize("page", [p for p in PAGES if {"python", "sh"} & dict(blocks(p)).keys()], ids=lambda p: p.name)
def test_the_examples_in_the_docs_run_in_order_and_their_assertions_hold(page, tmp_path, command):
    downloads.write_all(tmp_path)
    names = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "toml" and (file := re.match(r"# (\S+\.toml)\n", text)):
            (tmp_path / file[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        for program, *arguments in commands(text) if language == "sh" else ():
            status, _, error = command(*arguments)
            assert (program, status, "Doubt" in error) == ("h2market", 0, False), error
    assert not examples(page) or "assert " in "".join(examples(page))


def test_the_other_commands_in_the_docs_are_well_formed():
    """A `console` block installs, serves, or needs data that is not shipped, so it is only parsed."""
    found = [words for page in PAGES for kind, text in blocks(page) if kind == "console" for words in commands(text)]
    ours = [arguments for program, *arguments in found if program == "h2market"]
    assert len(ours) > 5
    for name, *arguments in ours:
        get_command(app).commands[name].make_context(name, arguments)
    for words in found:
        assert words[:2] != ["python", "-m"] or find_spec(words[2])


def test_the_reference_names_every_command_and_public_name():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    options = {
        option
        for one in get_command(app).commands.values()
        for p in one.params
        for option in p.opts + p.secondary_opts
        if option[0] == "-"
    }
    switches = {"--check", "--memory"}  # documented by their negatives
    assert [word for word in [*h2market.__all__, *figures.__all__, *options - switches] if word not in text] == []


PUBLIC = {f"{module.__name__}.{name}": module for module in (h2market, figures, envs) for name in module.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_help_has_an_example(name):
    text = getattr(PUBLIC[name], name.rpartition(".")[2]).__doc__
    assert re.search(r">>> |For example|Example:|\n +class \w+\(", text)


def test_help_on_an_input_gives_the_meaning_of_each_key_and_no_validators():
    shown = pydoc.render_doc(h2market.Line, renderer=pydoc.plaintext).partition("Method resolution order")[0]
    assert "from_bus (`from` in a case file): " in shown
    assert [name for name in h2market.Line.model_fields if f"    {name}" not in shown] == []
    assert "Validator" not in shown


def test_links_in_the_docs_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_case_reference_matches_the_schema():
    assert (ROOT / "docs/case.md").read_text(encoding="utf-8") == case_reference.page() + "\n"


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_go_one_way(layer):
    above = {f"h2market.{name}" for name in LAYERS[LAYERS.index(layer) + 1 : -1]}
    forbidden = {*above, *LAYERS, "experiments", *(["mesa"] if layer == "market" else [])}
    imported = set()
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported.add(node.module)
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    tops = {".".join(name.split(".")[: 2 if name.startswith("h2market") else 1]) for name in imported}
    assert tops & forbidden == set()
