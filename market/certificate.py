"""Checks of an answer that trust nothing the method said about it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from market.dso import LIMIT_TOLERANCE_MW, Dso, Schedules
from market.microgrid import Follower
from market.settlement import dso_account, payment


@dataclass(frozen=True)
class Certificate:
    passed: bool
    max_regret: float  # the most that any microgrid could save at these prices
    max_violation: float  # of any constraint, in that constraint's own unit
    recomputed_profit: float
    bound: float | None  # no prices earn more; None where the method proves nothing
    pessimistic_profit: float  # if every tie were broken against the DSO
    pessimistic_overload_mw: float  # the worst broken limit with the ties so broken


def money_tolerance(turnover: float) -> float:
    """What rounding may do to a sum of money whose terms add up to `turnover` in size."""
    return 1e-5 + 1e-7 * turnover


def certify(
    dso: Dso,
    followers: Mapping[str, Follower],
    prices: Schedules,
    dispatch: Schedules,
    claimed_profit: float | None,
    bound: float | None,
    regulated: bool,
) -> Certificate:
    """Re-solve each follower alone at these prices. `regulated` prices must keep floor, cap and tariff."""
    exchange_mw, against_mw, regrets = {}, {}, []
    violations, turnover, no_regret = [dso.tariff_violation(prices) if regulated else 0.0], 0.0, True
    for name, follower in followers.items():
        price = prices[name]
        exchange_mw[name] = follower.exchange_mw(dispatch[name])
        against_mw[name] = follower.exchange_mw(follower.break_ties(price, price - dso.wholesale_price))
        regrets.append(follower.total_cost(price, dispatch[name]) - follower.cheapest(price).objective)
        spent = float(np.abs(follower.cost_at(price)) @ np.abs(dispatch[name]))
        no_regret &= regrets[-1] <= money_tolerance(spent)
        turnover += payment(abs(price) + abs(dso.wholesale_price), abs(exchange_mw[name]), follower.step_hours)
        violations.append(follower.program.violation(dispatch[name]))
    violation = max(*violations, _worst_overload_mw(dso, exchange_mw))
    profit, tolerance = dso_account(dso, prices, exchange_mw).profit, money_tolerance(turnover)
    return Certificate(
        passed=bool(
            no_regret
            and violation <= LIMIT_TOLERANCE_MW
            and (claimed_profit is None or abs(claimed_profit - profit) <= tolerance)
            and (bound is None or profit <= bound + tolerance)
        ),
        max_regret=max(0.0, *regrets),
        max_violation=float(violation),
        recomputed_profit=profit,
        bound=bound,
        pessimistic_profit=dso_account(dso, prices, against_mw).profit,
        pessimistic_overload_mw=_worst_overload_mw(dso, against_mw),
    )


def _worst_overload_mw(dso: Dso, exchange_mw: Schedules) -> float:
    return max(float(np.abs(dso.excess_mw(limit, exchange_mw)).max()) for limit in dso.limits)
