"""The Mesa model of repeated days. One step is one day."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import mesa
import numpy as np

from h2market.agents.account_holder import AccountHolder
from h2market.agents.strategy import Memory
from h2market.market.case.case import DSO_NAME, Case
from h2market.market.case.scenario import Scenario
from h2market.simulation.engine.daily.calendar import Calendar
from h2market.simulation.engine.daily.day import Day, Morning, live, naming
from h2market.simulation.engine.daily.settings import Settings
from h2market.simulation.engine.horizon import Horizon
from h2market.simulation.engine.method import Method
from h2market.simulation.engine.seating import feeder_space

_TOTALS = ("cost", "revenue", "profit")


class OperationModel(mesa.Model):
    """A day's random numbers follow from the seed and the date alone, so they are the same after a break."""

    def __init__(
        self, case: Case, calendar: Calendar, method: Method, settings: Settings, done: int, states: dict[str, Any]
    ) -> None:
        super().__init__(rng=settings.seed)
        self.case, self.calendar, self.method, self.settings, self.done = method.case, calendar, method, settings, done
        self.feeder = feeder_space(self, case)
        self.agent_classes: Mapping[str, type] = {}
        buses = {DSO_NAME: case.feeder.substation, **case.bus_of}
        self.holders = {name: AccountHolder(self, name, bus, states.get(name)) for name, bus in buses.items()}
        self._lived: Day | None = None
        self.running = done < len(calendar.dates)
        self.datacollector = mesa.DataCollector(
            agent_reporters={
                "date": lambda _: str(calendar.dates[self.done - 1]),
                "agent": "name",
                **{total: lambda agent, total=total: getattr(agent.account, total) for total in _TOTALS},
                **{f"running_{total}": lambda agent, total=total: agent.state["running"][total] for total in _TOTALS},
            }
        )

    @property
    def overnight(self) -> tuple[dict[str, Memory], dict[str, list[float]]]:
        """All that one day leaves to the next: a copy of the agents' memories, and their stores' levels."""
        memories = {name: holder.recall() if self.settings.memory else {} for name, holder in self.holders.items()}
        return memories, {name: holder.state["levels"] for name, holder in self.holders.items()}

    def morning(self, n: int) -> Morning:
        """Day n, if it starts from what the last day left."""
        settings, date, (memories, levels) = self.settings, self.calendar.dates[n], self.overnight
        seeds = np.random.SeedSequence([settings.seed, date.toordinal()]).generate_state(2).tolist()
        with naming(date):
            kind, scenarios = self._forecast(n)
            forecasts = [
                Horizon(self.case, scenario, seeds[0], settings.terminal_value, levels, memories, self.agent_classes)
                for scenario in scenarios
            ]
            real = forecasts[0]
            if kind != "perfect":
                real = replace(real, scenario=self.calendar.real(n), seed=seeds[1])
        return Morning(n, date, kind, forecasts, real)

    def step(self) -> None:
        day, self._lived = self._lived or live(self.morning(self.done), self.method, self.settings.imbalance), None
        with naming(day.date):
            for name, holder in self.holders.items():
                holder.end_day(day.delivered.accounts[name], day.real.memories[name], day.levels[name])
        self.day = replace(day, states={name: holder.state for name, holder in self.holders.items()})
        self.done += 1
        self.running = self.done < len(self.calendar.dates)
        self.datacollector.collect(self)

    def step_with(self, day: Day) -> None:
        """A step whose day has been lived already, from the same morning."""
        self._lived = day
        self.step()

    def _forecast(self, n: int) -> tuple[str, list[Scenario]]:
        """Its kind, and the scenarios that the day's prices are set on."""
        if self.case.tariff.ahead and self.calendar.has_days_before(n):
            return "scenarios", self.calendar.scenarios(n)
        return self.calendar.forecast_kind(n), [self.calendar.forecast(n)]
