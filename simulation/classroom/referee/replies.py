"""How a day goes when every microgrid makes its best reply."""

from collections.abc import Mapping

import numpy as np

from h2market.market.accounts.delivery import Delivery, deliver
from h2market.market.clearing.fixed import answer_prices
from h2market.market.spec import Vector
from h2market.simulation.classroom.moves import Move, Table, posted_prices, shared_horizon
from h2market.simulation.engine.method import Method, Options

OPTIONS = Options(time_limit=20, jobs=1)


def against_best_replies(table: Table, dso_move: Move) -> Delivery:
    horizon, prices = shared_horizon(table), arrays(posted_prices(table.case, dso_move))
    dispatch = answer_prices(horizon.dso, horizon.followers, prices)
    return deliver(table.case, horizon.dso, horizon.followers, prices, dispatch)


def cleared(table: Table, method: str, strategy: str | None = None) -> tuple[bool, Delivery]:
    """Whether the method proved its answer, and the day at its prices."""
    from h2market.simulation.engine.daily.day import plan

    chosen = Method.choose(method, table.case, [table.scenario], OPTIONS.replace(strategy=strategy))
    outcome, _, day = plan(chosen, table.horizon())
    return outcome.status == "optimal", day


def lists(series: Mapping[str, Vector]) -> dict[str, list[float]]:
    return {name: (values + 0.0).tolist() for name, values in series.items()}


def arrays(series: Mapping[str, list[float]]) -> dict[str, Vector]:
    return {name: np.array(values, float) for name, values in series.items()}
