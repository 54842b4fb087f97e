"""Stepping the model to its end, with workers beside it. The results are the same for any number of them.

A day needs what the day before left, so as a rule the workers can only check the finished days. But once the agents
have nothing more to learn, and the stores end as they began, each day leaves what it found. The days to come are then
lived side by side, on that assumption. Those after one that breaks it are thrown away.
"""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from h2market.market.accounts.delivery import Imbalance
from h2market.market.case.case import Case
from h2market.market.errors import H2MarketError
from h2market.simulation.engine.daily.agreement import agree
from h2market.simulation.engine.daily.calendar import Calendar
from h2market.simulation.engine.daily.day import Day, Morning, live
from h2market.simulation.engine.daily.model import OperationModel
from h2market.simulation.engine.daily.settings import Settings
from h2market.simulation.engine.method import Method
from h2market.simulation.engine.progress import tracked
from h2market.simulation.engine.workers import Workers, done_here
from h2market.simulation.inputs.tables.table import csv_text
from h2market.simulation.jobs.simulate.journal import Journal
from h2market.simulation.results import day_tables

Tables = dict[str, pd.DataFrame]

_DAYS_THAT_REPAY_A_WORKER = 20
_MOST_WORKERS, _MOST_CHECKERS = 7, 3  # one process writes every day, or lives it too, and cannot feed more
_MOST_DAYS_WAITING = 16  # enough to bridge a worker's start, or a day that is hard to check
_STEADY_DAYS = 3  # that leave what they found, before the next are taken to


def drive(
    case: Case,
    calendar: Calendar,
    driver: Method,
    checker: Method | None,
    settings: Settings,
    journal: Journal,
    jobs: int,
    progress: bool,
) -> OperationModel:
    """A day is written once its check is back, which is at most a few days after it was lived."""
    model = OperationModel(case, calendar, driver, settings, journal.state["days_done"], journal.state["agents"])
    work = _Work(driver, checker, settings.imbalance, journal.columns())
    left = len(calendar.dates) - model.done
    is_shared = jobs > 1 and left >= _DAYS_THAT_REPAY_A_WORKER
    looks_ahead = is_shared and driver.is_built_in and settings.terminal_value is None
    waiting: deque[tuple[Future[dict[str, str]], dict[str, Any]]] = deque()  # each day's lines, and the agents' states

    def write_ready(most_waiting: int) -> None:
        while waiting and (len(waiting) > most_waiting or waiting[0][0].done()):
            lines, states = waiting.popleft()
            journal.add_day(lines.result(), states)

    with Workers(min(jobs - 1, _MOST_WORKERS if looks_ahead else _MOST_CHECKERS) or 1) as workers:
        steps = _steps(model, work, workers if looks_ahead else None)
        for _ in tracked(range(left), "days", left, progress):
            try:
                tables = next(steps)
            except Exception:
                write_ready(0)  # they are sound, whatever went wrong today
                raise
            has_check_left = tables is None and checker not in (None, driver)
            submit = workers.submit if is_shared and has_check_left else done_here
            waiting.append((submit(work.lines, model.day, tables), model.day.states))
            write_ready(_MOST_DAYS_WAITING)
        write_ready(0)
    return model


@dataclass(frozen=True)
class _Work:
    """What any process needs to live a day, check it, and turn it into lines."""

    driver: Method
    checker: Method | None
    imbalance: Imbalance
    columns: dict[str, list[str]]

    def whole_day(self, morning: Morning) -> tuple[Day, Tables]:
        day = live(morning, self.driver, self.imbalance)
        return day, self.tables(day)

    def tables(self, day: Day) -> Tables:
        if self.checker is None:
            return day_tables.tables(day, (math.nan, None))
        best = day.agreed
        if self.checker is not self.driver:
            best = agree(self.checker, [forecast.afresh() for forecast in day.forecasts])
        return day_tables.tables(day, (best.profit, best.status.value))

    def lines(self, day: Day, tables: Tables | None) -> dict[str, str]:
        whole = day_tables.with_running_totals(tables or self.tables(day), day)
        return {
            name: csv_text(table[self.columns.get(name, list(table))], header=not day.number)
            for name, table in whole.items()
        }


def _steps(model: OperationModel, work: _Work, workers: Workers | None) -> Iterator[Tables | None]:
    """Take each step in turn. Yields that day's tables, if it was lived ahead."""
    steady_days = 0
    while model.running:
        found = model.overnight
        model.step()
        yield None
        steady_days = steady_days + 1 if model.overnight == found else 0
        if workers and steady_days == _STEADY_DAYS:
            steady_days = 0
            for day, tables in workers.share(work.whole_day, _mornings(model)):
                model.step_with(day)
                yield tables
                if model.overnight != found:
                    break


def _mornings(model: OperationModel) -> Iterator[Morning]:
    with suppress(H2MarketError):  # it is raised again in its turn, once the days before it are done
        yield from map(model.morning, range(model.done, len(model.calendar.dates)))
