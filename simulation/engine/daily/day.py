"""One day: forecast it, agree prices on that, then meet the real day. It can be lived in any process."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from h2market.agents.messages import Offer
from h2market.agents.registry import find_behaviours
from h2market.market.accounts.delivery import Delivery, Imbalance, deliver
from h2market.market.accounts.outcome import Outcome
from h2market.market.case.case import DSO_NAME
from h2market.market.clearing.fixed import answer_prices
from h2market.market.errors import H2MarketError
from h2market.market.models.dso import Schedules
from h2market.market.series import varying
from h2market.market.solver.tolerances import PRICE_TOLERANCE
from h2market.simulation.engine.bargaining import Transcript, microgrids_alone
from h2market.simulation.engine.daily.agreement import Agreement, agree
from h2market.simulation.engine.horizon import Horizon
from h2market.simulation.engine.method import Method


@dataclass(frozen=True)
class Morning:
    """All that a day starts from. Under a perfect forecast, `real` is the one forecast itself."""

    number: int
    date: date
    forecast_kind: str
    forecasts: list[Horizon]
    real: Horizon


@dataclass(frozen=True)
class Day(Morning):
    agreed: Agreement
    delivered: Delivery
    levels: Mapping[str, list[float]]  # of each agent's stores, at the end of the day
    states: dict[str, dict[str, Any]]  # of each agent likewise, once the model has entered the day in its accounts

    @property
    def rounds(self) -> int | None:
        return self.agreed.rounds


def live(morning: Morning, method: Method, imbalance: Imbalance) -> Day:
    real = morning.real
    with naming(morning.date):
        agreed = agree(method, morning.forecasts)
        delivered = agreed.deliveries[0]
        if real is not morning.forecasts[0]:
            prices = agreed.prices if method.is_planner else _allowed_on(real, agreed.prices)
            dispatch = _dispatch_again(method, real, prices, agreed.replies_mw)
            delivered = deliver(real.case, real.dso, real.followers, prices, dispatch, agreed.purchase_mw, imbalance)
    levels = {name: follower.closing_levels(delivered.dispatch[name]) for name, follower in real.followers.items()}
    return Day(**vars(morning), agreed=agreed, delivered=delivered, levels={DSO_NAME: [], **levels}, states={})


@contextmanager
def naming(day: date) -> Iterator[None]:
    """Put the date before any error."""
    try:
        yield
    except H2MarketError as error:
        raise type(error)(f"{day}: {error}") from error


def plan(method: Method, forecast: Horizon) -> tuple[Outcome, Transcript | None, Delivery]:
    """The method's prices, and how the day would go at them if the forecast came true."""
    agreed = agree(method, [forecast])
    return agreed.answers[0].outcome, agreed.answers[0].transcript, agreed.deliveries[0]


def _dispatch_again(method: Method, real: Horizon, prices: Schedules, agreed_mw: Schedules) -> Schedules:
    """Each microgrid is asked to keep the agreed schedule, which it does as far as that costs it nothing.

    If the replies break a limit, the DSO asks once more, for the best replies that would keep it.
    """
    agents = microgrids_alone(real, method.behaviours or find_behaviours("truthful", real.dso.microgrids))

    def ask(request_mw: Schedules) -> Schedules:
        offers = {name: Offer(prices[name], request_mw[name]) for name in agents}
        return {name: np.array(agent.answer(offers[name]).exchange_mw) for name, agent in agents.items()}

    if real.dso.overloads(ask(agreed_mw)):
        helpful = answer_prices(real.dso, real.followers, prices)
        helpful_mw = {name: real.followers[name].exchange_mw(dispatch) for name, dispatch in helpful.items()}
        if not real.dso.overloads(helpful_mw):
            ask(helpful_mw)
    return {name: agent.dispatches[-1] for name, agent in agents.items()}


def _allowed_on(real: Horizon, prices: Schedules) -> Schedules:
    """A floor, cap or feed-in price that follows a column of the data may turn out other than it was forecast."""
    terms = (real.case.market, real.case.tariff)
    follows_data = any(isinstance(value, str) for table in terms for _, value in varying(table))
    if not follows_data or real.dso.tariff_violation(prices) <= PRICE_TOLERANCE:
        return prices
    return dict(zip(prices, real.dso.conform(np.array(list(prices.values()))), strict=True))
