import codecs

import pytest
from pydantic import ValidationError

from h2market import clear, load_case, load_scenarios
from tests.markets import BY_HAND, CASE_TOML, SCENARIOS_CSV, write_case

LOOP = '\n[[network.line]]\nfrom = "B2"\nto = "SUB"\n'


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("price_cap", "price_cp", ["market", "'price_cp'", "Did you mean 'price_cap'?"]),
        ("[[microgrid.generator]]", "[[microgrid.generater]]", ["'North'", "Did you mean 'generator'?"]),
        ("[[microgrid.generator]]", "[microgrid.generator]", ["generator", "double brackets"]),
        ("max_mw = 3", "max_mw = -3", ["microgrid 'North', generator 1, max_mw", "at least 0"]),
        ("max_mw = 3", "max_mw = 3\nmin_mw = 4", ["generator 1", "min_mw (4) is above max_mw (3)"]),
        ("= 0.8", "= 47", ["hydrogen, electrolyser_efficiency", "write 0.47"]),
        ("cost = 45", "cost = nan", ["cost", "not a finite number"]),
        ("cost = 45", "cost = true", ["cost", "must be a number"]),
        ("cost = 45", "cost = 4,5", ["line 19", "not valid TOML"]),
        ("cost = 45\n", "", ["cost", "required"]),
        ("tank_max_kg = 100", "tank_max_kg = 100\ninitial_kg = 101", ["initial_kg (101) is above tank_max_kg"]),
        ("price_cap = 60", "price_cap = 60\nprice_floor = 61", ["price_floor (61) is above"]),
        ('"Süd"', '"North"', ["two microgrids are named 'North'"]),
        ('"Süd"', '"DSO"', ["operator's name"]),
        ('bus = "B2"', 'bus = "b2"', ["'Süd'", "bus 'b2'", "Did you mean 'B2'?"]),
        ('bus = "B2"', "", ["'Süd' has no bus"]),
        ('from = "B1"', 'from = "B9"', ["network", "disconnected", "B2, B9"]),
        ('to = "B2"\n', f'to = "B2"\n{LOOP}', ["network", "meshed", "Remove one"]),
        ('from = "B1"\nto = "B2"', 'from = "B1"\nto = "SUB"', ["two lines join"]),
        ("[data]", '[data]\nhistory = "h.csv"', ["data", "Keep one"]),
        ('scenarios = "scenarios.csv"', "", ["data", "add scenarios"]),
        ('name = "small"', "format = 2", ["format", "Upgrade"]),
    ],
)
def test_a_bad_case_gets_one_message(command, tmp_path, old, new, words):
    assert old in CASE_TOML
    status, out, error = command("clear", write_case(tmp_path, case=CASE_TOML.replace(old, new)))
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert [word for word in ["case.toml", *words] if word not in error] == []
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("8.5", "NaN", ["row 2, column load_mw", "'NaN' is not a number"]),
        ("8.5", "", ["row 2, column load_mw", "empty"]),
        ("8.5", "-1", ["row 2, column load_mw", "at least 0"]),
        ("8.5", "8,5", ["row 2", "more cells than the header"]),
        ("0.75", "75", ["row 3, column solar_pu", "at most 1"]),
        ("0.6", "0.5", ["probability", "sums to 0.9"]),
        ("calm,0.4,1", "calm,0.3,1", ["row 3, column probability"]),
        ("calm,0.4,1", "calm,0.4,0", ["row 3, column period", "where 1 is due"]),
        ("wind_pu", "wind", ["no column wind_pu"]),
        (SCENARIOS_CSV, "", ["no column scenario"]),
    ],
)
def test_a_bad_scenario_table_gets_one_message(command, tmp_path, old, new, words):
    status, _, error = command("clear", write_case(tmp_path, scenarios=SCENARIOS_CSV.replace(old, new)))
    assert (status, error.count("\n")) == (2, 1)
    assert [word for word in ["scenarios.csv", *words] if word not in error] == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--method", "lader"], "Did you mean 'ladder'?"),
        (["--method", "fixed", "--price", "61"], "from 0 to 60"),
        (["--price", "40"], "Add --method fixed"),
        (["--gap", "nan"], "gap"),
        (["--jobs", "0"], "jobs"),
        (["--seed", "-1"], "seed"),
        (["--history", "missing.csv"], "missing.csv: cannot be read"),
        (["--clusters", "3"], "applies to a history"),
        (["--write-model", "model.txt"], ".lp or .mps"),
        (["--strategy", "cma"], "Add --method iterative"),
        (["--method", "iterative", "--strategy", "lerning"], "Did you mean 'learning'?"),
        (["--method", "iterative", "--strategy", "none.py:Mine"], "none.py could not be loaded"),
        (["--method", "iterative", "--behaviour", "Nort=noisy"], "Did you mean 'North'?"),
    ],
)
def test_a_bad_option_gets_status_2(command, tmp_path, options, words):
    status, _, error = command("clear", write_case(tmp_path), *options)
    assert status == 2
    assert words in error


def test_rounded_probabilities_are_normalised_with_a_note(tmp_path):
    result = clear(write_case(tmp_path, scenarios=SCENARIOS_CSV.replace("0.6", "0.598")), "fixed")
    assert list(result.scenarios.probability) == pytest.approx([0.4 / 0.998, 0.598 / 0.998])
    assert "0.998" in result.summary["notes"][0]


@pytest.mark.parametrize("job", [["run"], *(["clear", "--method", m] for m in ("exact", "kkt", "fixed", "iterative"))])
def test_a_market_with_no_feasible_prices_gets_status_3(command, tmp_path, job):
    status, _, error = command(*job, write_case(tmp_path, case=CASE_TOML.replace("limit_mw = 11", "limit_mw = 1")))
    assert status == 3
    assert "scenario 'calm'" in error
    assert "line SUB - B1" in error


def test_a_case_built_in_python_is_frozen_and_checked():
    with pytest.raises(ValidationError, match="frozen"):
        BY_HAND.market.price_cap = 1
    with pytest.raises(ValueError, match="price_floor"):
        BY_HAND.market.replace(price_floor=61)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SCENARIOS_CSV.replace("\n", "\r\n").encode(),
        SCENARIOS_CSV.replace(",", "\t").encode("utf-16"),
        SCENARIOS_CSV.replace(",", ";").replace(".", ",").replace("1210", "1.210").encode(),
        SCENARIOS_CSV.replace("1210.25", '"1,210.25"').encode(),
        ("My days\n\n" + SCENARIOS_CSV.replace("load_mw", " Load MW ") + ",,,,,,\n").encode(),
    ],
)
def test_a_table_as_spreadsheets_save_it_reads_the_same(tmp_path, saved):
    write_case(tmp_path)
    (tmp_path / "saved.csv").write_bytes(saved)
    assert load_scenarios(tmp_path / "saved.csv") == load_scenarios(tmp_path / "scenarios.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_case_as_notepad_saves_it_reads_the_same(tmp_path, encoding):
    (tmp_path / "saved.toml").write_bytes(CASE_TOML.replace("\n", "\r\n").encode(encoding))
    assert load_case(tmp_path / "saved.toml") == load_case(write_case(tmp_path))


def test_a_guessed_code_page_is_announced(tmp_path):
    (tmp_path / "saved.toml").write_bytes(CASE_TOML.encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert load_case(tmp_path / "saved.toml") == load_case(write_case(tmp_path))
