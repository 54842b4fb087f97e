"""The model of repeated days as a Mesa user builds it: from plain keywords, with a row of figures for each day."""

import math
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path

import mesa

from h2market.agents.participants import DsoAgent, MicrogridAgent
from h2market.agents.registry import BehaviourChoice, StrategyChoice
from h2market.market.case.case import DSO_NAME
from h2market.simulation.defaults import DAILY_METHOD, IMBALANCE_SPREAD, MAX_ROUNDS
from h2market.simulation.engine.choices import choose_case
from h2market.simulation.engine.daily.calendar import Calendar
from h2market.simulation.engine.daily.day import Day
from h2market.simulation.engine.daily.model import OperationModel
from h2market.simulation.engine.daily.settings import Settings
from h2market.simulation.engine.daily.source import open_days
from h2market.simulation.engine.method import Method, MethodChoice
from h2market.simulation.engine.seating import MicrogridAgents, agent_classes, fresh_seed, release
from h2market.simulation.inputs.prepare import CaseSource, as_case, choose_data
from h2market.simulation.inputs.validation import validate

_FIGURES: dict[str, Callable[[Day], float | None]] = {
    "dso_profit": lambda day: day.delivered.profit,
    "dso_running_profit": lambda day: day.states[DSO_NAME]["running"]["profit"],
    "rounds": lambda day: day.rounds,
    "shed_mwh": lambda day: day.delivered.shed_mwh,
    "imbalance_mwh": lambda day: day.delivered.imbalance_mwh,
    "overload_mw": lambda day: day.delivered.overload_mw,
}


class DaysModel(OperationModel):
    """The days of a history, one after another, as `simulate` runs them. A step is a day, and one more step closes.

    Its keywords are those of `simulate`, with `dso_agent`, `microgrid_agent` and `seed=None` as in `MarketModel`.
    Nothing is stored, and no day is checked against the optimum.

    `holders` has the agents that last from day to day, by name. The DataCollector reports `date`, `dso_profit`,
    `dso_running_profit`, `rounds`, `shed_mwh`, `imbalance_mwh` and `overload_mw` for the model, and `agent`, `cost`,
    `revenue`, `profit` and their running totals for each agent. Money is in the case's currency.

    >>> model = DaysModel(strategy="cost-plus", days=7, forecast="yesterday")
    >>> model.run_model()
    >>> by_day = model.datacollector.get_model_vars_dataframe()
    """

    def __init__(
        self,
        case: CaseSource = None,
        strategy: StrategyChoice | None = None,
        behaviour: BehaviourChoice | None = None,
        seed: int | None = 0,
        *,
        example: str | None = None,
        history: str | Path | None = None,
        data: Mapping[str, object] | None = None,
        start: str | date | None = None,
        days: int | None = None,
        all_days: bool = False,
        forecast: str = "perfect",
        method: MethodChoice = DAILY_METHOD,
        price: float | None = None,
        terminal_value: float | None = None,
        imbalance_spread: float = IMBALANCE_SPREAD,
        imbalance_price: float | None = None,
        memory: bool = True,
        max_rounds: int = MAX_ROUNDS,
        dso_agent: type[DsoAgent] = DsoAgent,
        microgrid_agent: MicrogridAgents = MicrogridAgent,
    ) -> None:
        given = {
            "start": start, "days": days, "all_days": all_days, "forecast": forecast, "price": price,
            "terminal_value": terminal_value, "imbalance_spread": imbalance_spread, "imbalance_price": imbalance_price,
            "memory": memory, "max_rounds": max_rounds, "seed": fresh_seed() if seed is None else seed,
        }  # fmt: skip
        settings, used = validate(Settings, given, "options"), as_case(choose_case(case, example))
        data_seed = 0 if seed is None else settings.seed
        calendar = Calendar(*open_days(used, choose_data(used, history, data or {}), data_seed, case), settings)
        options = settings.options.replace(strategy=strategy, behaviour=behaviour)
        chosen = Method.choose(method, used, map(calendar.real, range(len(calendar.dates))), options)
        super().__init__(used, calendar, chosen, settings, done=0, states={})
        self.agent_classes = agent_classes(used, dso_agent, microgrid_agent)
        by_agent = {name: report for name, report in self.datacollector.agent_reporters.items() if name != "date"}
        by_day = {name: _reporter(figure) for name, figure in _FIGURES.items()}
        self.datacollector = mesa.DataCollector({"date": "date", **by_day}, by_agent)
        self.datacollector.collect(self)  # batch_run counts on a row for step 0

    @property
    def date(self) -> str | None:
        """That of the last day lived."""
        return str(self.calendar.dates[self.done - 1]) if self.done else None

    def step(self) -> None:
        """Live a day, or close if none is left."""
        # The batch_run of Mesa 3.3 reports the last step but one, so without a closing step it would lose a day.
        is_day_left = self.done < len(self.calendar.dates)
        if is_day_left:
            super().step()
        else:
            release(self)
        self.running = is_day_left


def _reporter(figure: Callable[[Day], float | None]) -> Callable[[DaysModel], float | None]:
    return lambda model: figure(model.day) if model.done else math.nan
