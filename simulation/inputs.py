"""From a case and its data source to the scenarios that a run clears."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

from market.case import Case, Data
from market.errors import InputError
from market.scenario import Scenario, normalise
from simulation.files.case_file import example_case, load_case, validate
from simulation.files.scenario_file import read_scenarios
from simulation.history.read import read_history

CaseSource: TypeAlias = Case | str | Path | None

# A load this many times what a microgrid could be supplied with is in other units than the case.
_OUT_OF_SCALE = 10


@dataclass(frozen=True)
class Inputs:
    case: Case
    scenarios: tuple[Scenario, ...]
    origin: dict[str, Any]  # the `data` entry of summary.json
    notes: tuple[str, ...]


def prepare(
    source: CaseSource,
    scenarios: Sequence[Scenario] | None,
    history: str | Path | None,
    data_options: Mapping[str, object],
    seed: int,
) -> Inputs:
    """`scenarios` or `history` replaces the case's own data. Options that are not None replace its [data] keys."""
    case = example_case() if source is None else source if isinstance(source, Case) else load_case(source)
    changes = {key: value for key, value in data_options.items() if value is not None}
    if scenarios is not None:
        if history or changes:
            raise InputError("scenarios were given, so history and its options do not apply. Leave them out.")
        used, notes = normalise(scenarios, "scenarios")
        for scenario, (column, is_share) in product(used, case.own_columns.items()):
            if column not in scenario.columns or (is_share and max(scenario.columns[column]) > 1):
                values = "shares from 0 to 1" if is_share else "loads"
                raise InputError(f"scenario '{scenario.name}': give it columns={{'{column}': [...]}}, with {values}.")
        origin: dict[str, Any] = {"source": "scenarios given in Python", "synthetic": False}
    else:
        if history:
            changes |= {"history": history, "scenarios": None, "synthetic": False}
        data = validate(Data, dict(case.data) | changes, "options")
        where = source if isinstance(source, str | Path) else f"case '{case.name}'"
        used, origin, notes = _from_data(case, data, seed, where)
        if history and case.data.scenarios and not data.peak_load_mw and _is_out_of_scale(case, used):
            peak_mw = max(max(scenario.load_mw) for scenario in read_scenarios(case.data.scenarios, {})[0])
            used, origin, notes = _from_data(case, data.replace(peak_load_mw=peak_mw), seed, where)
            notes.append(
                f"The history's load is far above what these microgrids can take, so it was scaled to the peak "
                f"of the case's own scenarios, {peak_mw:g} MW. Choose another peak with --peak-load-mw."
            )
    if _is_out_of_scale(case, used):
        notes.append(
            f"A microgrid's load is over {_OUT_OF_SCALE} times what it can be supplied with, so most of it is "
            "shed. If the data is for a whole system, scale it with peak_load_mw."
        )
    return Inputs(case, used, origin, tuple(notes))


def _from_data(
    case: Case, data: Data, seed: int, where: object
) -> tuple[tuple[Scenario, ...], dict[str, Any], list[str]]:
    if data.scenarios:
        scenarios, notes = read_scenarios(data.scenarios, case.own_columns)
        return scenarios, {"source": data.scenarios.name, "synthetic": data.synthetic}, notes
    if not (data.history or data.synthetic):
        raise InputError(f'{where}: data: there is none. Under [data], add scenarios = "FILE" or history = "FILE".')
    # scikit-learn is slow to import, and a ready table does not need it.
    from simulation.history.cluster import cluster
    from simulation.history.synthetic import SOURCE, synthetic_history

    if case.own_columns and not data.history:
        raise InputError(f"{where}: the synthetic history has no column {next(iter(case.own_columns))}. Give a file.")
    history = read_history(data.history, data.timezone, case.own_columns) if data.history else synthetic_history(seed)
    found = cluster(history, data, case.market.step_hours, seed, case.own_columns)
    origin = {
        "source": data.history.name if data.history else SOURCE,
        "days": found.days,
        **data.model_dump(mode="json", exclude={"scenarios", "history"}, exclude_none=True),
        "quality": found.quality.to_dict("records"),
    }
    return found.scenarios, origin, found.notes


def _is_out_of_scale(case: Case, scenarios: Sequence[Scenario]) -> bool:
    peak_mw = max(max(scenario.load_mw) for scenario in scenarios)
    return any(
        m.load_share * peak_mw
        > _OUT_OF_SCALE * (m.exchange_limit_mw + m.wind_mw + m.solar_mw + sum(g.max_mw for g in m.generators))
        for m in case.microgrids
        if not m.load_column
    )
