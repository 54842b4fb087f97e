"""Who pays what, given prices and a dispatch."""

from collections.abc import Mapping
from dataclasses import dataclass

from market.dso import Dso, Schedules
from market.microgrid import Follower
from market.spec import Vector


@dataclass(frozen=True)
class Account:
    revenue: float
    costs: Mapping[str, float]

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    @property
    def profit(self) -> float:
        return self.revenue - self.cost


def dso_account(dso: Dso, prices: Schedules, exchange_mw: Schedules) -> Account:
    """Revenue is net of what the DSO pays microgrids, and wholesale cost is net of what it sells back."""
    step_hours = dso.market.step_hours
    revenue = sum(payment(prices[name], mw, step_hours) for name, mw in exchange_mw.items())
    wholesale_cost = sum(payment(dso.wholesale_price, mw, step_hours) for mw in exchange_mw.values())
    return Account(revenue, {"wholesale_cost": wholesale_cost})


def microgrid_account(follower: Follower, prices: Vector, dispatch: Vector) -> Account:
    exchange_mw = follower.exchange_mw(dispatch)
    purchases = payment(prices, exchange_mw.clip(min=0), follower.step_hours)
    sales = payment(prices, (-exchange_mw).clip(min=0), follower.step_hours)
    return Account(sales, {"purchase_cost": purchases, **follower.costs(dispatch)})


def payment(prices: Vector, power_mw: Vector, step_hours: float) -> float:
    return step_hours * float(prices @ power_mw)
