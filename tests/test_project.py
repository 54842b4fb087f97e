import ast
import re
from pathlib import Path

import pytest

from experiments import case_reference
from h2market import load_case
from tests.markets import CASE_TOML, write_case

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["market", "agents", "simulation", "h2market"]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_in_the_docs_run_and_their_assertions_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(examples(page))
    assert "assert " in code
    exec(compile(code, str(page), "exec"), {"__name__": "__main__"})


def test_links_in_the_docs_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_case_reference_matches_the_schema():
    assert (ROOT / "docs/case.md").read_text(encoding="utf-8") == case_reference.page() + "\n"


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_go_one_way(layer):
    forbidden = {*LAYERS[LAYERS.index(layer) + 1 :], "experiments", *(["mesa"] if layer == "market" else [])}
    imported = set()
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported.add(node.module)
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    assert {name.split(".")[0] for name in imported} & forbidden == set()


def test_the_documented_device_works_from_a_case_file_outside_the_package(command, tmp_path):
    page = ROOT / "docs/devices.md"
    (tmp_path / "boiler.py").write_text(examples(page)[0])
    table = re.search(r"```toml\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[1]
    case = write_case(tmp_path, CASE_TOML.replace("[network]", f"{table}\n[network]"))
    assert command("--plugin", "boiler.py", "clear", case, "--method", "kkt", "--out", "out")[0] == 0
    assert "heat_revenue" in (tmp_path / "out/ledger.csv").read_text(encoding="utf-8")
    assert load_case(tmp_path / "out").microgrids == load_case(case).microgrids
    case.write_text(case.read_text(encoding="utf-8").replace("Boiler", "Kettle"), encoding="utf-8")
    assert "--plugin FILE.py" in command("clear", case)[2]
