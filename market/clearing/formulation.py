"""What the exact methods share: a follower's best replies, written as constraints of the DSO's model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from market.case import Market
from market.devices.base import Block, Expression
from market.microgrid import Follower
from market.spec import Vector


@dataclass(frozen=True)
class BestReply:
    """Expressions that, in any feasible solution, are prices and a least-cost exchange at those prices."""

    prices: Sequence[Expression]
    exchange_mw: Sequence[Expression]
    revenue: Expression
    families: Sequence[Sequence[Expression]] = ()  # of binaries; see `maximise`


Formulation = Callable[[Block, Follower, Market], BestReply]


def evaluate(expressions: Sequence[Expression]) -> Vector:
    return np.array([pyo.value(expression) for expression in expressions], dtype=float)


def marginal_costs(follower: Follower, market: Market) -> Vector:
    """The constants that a marginal value of power can be tied to: zero, floor, cap and each unit's cost."""
    program = follower.program
    supply: Vector = follower.supplies.sum(axis=0)
    priced = (supply != 0) & (program.upper > program.lower)
    unit_costs = program.cost[priced] / (supply[priced] * follower.step_hours)
    return np.unique(np.r_[0.0, market.price_floor, market.price_cap, unit_costs])
