"""A flat tariff: the paper's case 2."""

from collections.abc import Mapping

import numpy as np

from market.clearing.formulation import evaluate
from market.dso import Dso, Schedules, connect
from market.microgrid import Follower
from market.outcome import Outcome, Status, conclude
from market.search import maximise
from market.solver import dot


def clear_fixed(dso: Dso, followers: Mapping[str, Follower], price: float) -> Outcome:
    prices = {name: np.full(dso.periods, price) for name in followers}
    return conclude(Status.FEASIBLE, dso, followers, prices, answer_prices(dso, followers, prices))


def answer_prices(dso: Dso, followers: Mapping[str, Follower], prices: Schedules) -> Schedules:
    """The best replies that the DSO prefers: within its limits if any are, else the most profitable."""
    model, dispatch = dso.build_model(), {}
    for name, follower in followers.items():
        block = dso.block(model, name)
        dispatch[name] = follower.embed(block, follower.ties(prices[name]))
        exchange_mw = [dispatch[name][j] for j in follower.exchange_columns]
        connect(block, exchange_mw, dot(follower.step_hours * prices[name], exchange_mw))
    if maximise(model).best is not None:
        return {name: evaluate(variables) for name, variables in dispatch.items()}
    return {name: f.break_ties(prices[name], dso.wholesale_price - prices[name]) for name, f in followers.items()}
