"""The proven equilibrium: solve each microgrid alone, and join only those behind a limit that then breaks."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from pyomo.common.gc_manager import PauseGC

from market.clearing.elastic import explain
from market.clearing.fixed import answer_prices
from market.clearing.formulation import BestReply, Formulation, evaluate, marginal_costs
from market.devices.base import Block
from market.dso import Dso, Schedules, connect
from market.errors import H2MarketError, InfeasibleError
from market.microgrid import Follower
from market.outcome import Outcome, Status, conclude
from market.power_flow import Limit
from market.search import Effort, Search, maximise
from market.settlement import fixed_load_profit, payment

T = TypeVar("T")

_MOST_FLAT_TRIALS = 5


@dataclass(frozen=True)
class Group:
    """Microgrids that were solved together. With no solution, `prices` and `dispatch` are empty."""

    names: tuple[str, ...]
    search: Search
    prices: Schedules
    dispatch: Schedules
    allowed_s: float = 0.0


def build_model(
    dso: Dso, followers: Mapping[str, Follower], formulate: Formulation, limits: Sequence[Limit] | None = None
) -> tuple[Block, dict[str, BestReply]]:
    """The single-level model of these followers under these limits (by default, all)."""
    model, replies = dso.build_model(followers, limits), {}
    for name, follower in followers.items():
        follower.cheapest(dso.wholesale_price)  # names a microgrid that cannot balance on its own
        block = dso.block(model, name)
        with PauseGC():  # thousands of expressions are made here, and none is garbage
            reply = replies[name] = formulate(block, follower, dso.market)
        connect(block, reply.exchange_mw, reply.revenue)
    prices = {name: reply.prices for name, reply in replies.items()}
    dso.add_equal_prices(model, prices)
    dso.add_average_cap(model, prices)
    return model, replies


def clear_exact(dso: Dso, followers: Mapping[str, Follower], formulate: Formulation, effort: Effort) -> Outcome:
    return _Splitter(dso, followers, formulate, effort).clear()


class _Splitter:
    """Dropping a limit can only raise the profit, so the groups' bounds always sum to a bound on the whole."""

    def __init__(self, dso: Dso, followers: Mapping[str, Follower], formulate: Formulation, effort: Effort) -> None:
        self.dso, self.followers, self.formulate = dso, followers, formulate
        self.effort, self.deadline = effort, time.monotonic() + effort.time_limit_s
        self.groups: list[Group] = []
        self.bound = math.inf

    def clear(self) -> Outcome:
        everyone = tuple(self.followers)
        pending: list[tuple[str, ...]] = [everyone] if self.dso.tariff.uniform else [(name,) for name in everyone]
        effort = replace(self.effort, absolute_gap=self.effort.absolute_gap / (2 * len(pending)))
        while pending:
            self._solve_all(pending, effort)
            if any(group.search.best is None for group in self.groups):
                if pending := self._worth_another_try():
                    continue
                return self._fall_back(self._prices())
            profit = fixed_load_profit(self.dso) + sum(group.search.best or 0.0 for group in self.groups)
            allowed = self.effort.allowed_gap(profit)
            proven = self.bound - profit <= allowed
            cut_short = any(group.search.cut_short for group in self.groups)
            pending = self._join_overloaded() or self._worth_another_try()
            if not (pending or proven or cut_short) and effort.relative_gap:
                # Profits of opposite signs: each group is within the relative gap, but their sum is not.
                effort = replace(effort, relative_gap=0.0, absolute_gap=allowed / (2 * len(self.groups)))
                pending = [group.names for group in self.groups]
        if cut_short and not proven:
            found = self._conclude(Status.TIME_LIMIT, self._prices(), self._dispatch(), profit)
            return self._fall_back(self._prices(), found)
        status = Status.OPTIMAL if proven else Status.UNCERTIFIED
        return self._conclude(status, self._prices(), self._dispatch(), profit)

    def _solve_all(self, pending: list[tuple[str, ...]], effort: Effort) -> None:
        earlier_prices, earlier = self._prices(), {group.names: group for group in self.groups}
        joined = {name for names in pending for name in names}
        self.groups = [group for group in self.groups if group.names[0] not in joined]
        for n, names in enumerate(pending):
            # Leave time for the groups to come, and for a join that a broken limit may call for.
            shares = len(pending) - n + (len(names) < len(self.followers) and names not in earlier)
            allowed_s = (self.deadline - time.monotonic()) / shares
            group = self._solve(names, replace(effort, time_limit_s=allowed_s))
            if not group.dispatch:
                group = earlier.get(names, replace(group, prices=_only(names, earlier_prices)))
            self.groups.append(replace(group, allowed_s=allowed_s if names not in earlier else math.inf))
        self.bound = min(self.bound, fixed_load_profit(self.dso) + sum(group.search.bound for group in self.groups))

    def _solve(self, names: tuple[str, ...], effort: Effort) -> Group:
        dso, market = self.dso, self.dso.market
        widest_margin = np.maximum(market.price_cap - dso.wholesale_price, dso.wholesale_price - market.price_floor)
        limit_mw = np.full(dso.periods, sum(dso.exchange_limit_mw[name] for name in names))
        plain_bound = payment(widest_margin, limit_mw, market.step_hours)
        if time.monotonic() >= self.deadline:
            return Group(names, Search(None, plain_bound, cut_short=True), {}, {})
        limits = [limit for limit in dso.limits if limit.weights and set(limit.weights) <= set(names)]
        model, replies = build_model(dso, _only(names, self.followers), self.formulate, limits)
        search = maximise(model, effort, [family for reply in replies.values() for family in reply.families])
        search = replace(search, bound=min(search.bound, plain_bound))
        if search.best is None:
            if search.cut_short:
                return Group(names, search, {}, {})
            problem = f"no allowed prices from {market.price_floor:g} to {market.price_cap:g} keep the limits."
            if effort.needs_proof:
                brief = Effort(1e-3, time_limit_s=min(effort.time_limit_s, 60))
                problem += f" {explain(dso, model, names, limits, brief)}"
            raise InfeasibleError(problem)
        prices = {name: dso.clip(evaluate(reply.prices)) for name, reply in replies.items()}
        dispatch = {}
        for name, reply in replies.items():
            follower, exchange_mw = self.followers[name], evaluate(reply.exchange_mw)
            # An exchange that cannot be kept is replaced by a true reply, which the certificate then tells apart.
            kept = follower.deliver(exchange_mw)
            dispatch[name] = follower.nearest(prices[name], exchange_mw) if kept is None else kept
        return Group(names, search, prices, dispatch)

    def _join_overloaded(self) -> list[tuple[str, ...]]:
        """The next group to solve: everyone in a group that the narrowest broken limit touches."""
        dispatch = self._dispatch()
        exchange_mw = {name: follower.exchange_mw(dispatch[name]) for name, follower in self.followers.items()}
        spanning = [
            overload.limit
            for overload in self.dso.overloads(exchange_mw)
            if not any(set(overload.limit.weights) <= set(group.names) for group in self.groups)
        ]
        if not spanning:
            return []
        behind = set(min(spanning, key=lambda limit: len(limit.weights)).weights)
        return [tuple(name for group in self.groups if behind & set(group.names) for name in group.names)]

    def _worth_another_try(self) -> list[tuple[str, ...]]:
        """The groups that ran out of their share of the time, if the others left them a larger one."""
        late = [group for group in self.groups if group.search.cut_short]
        time_left_s = self.deadline - time.monotonic()
        return [group.names for group in late if 0 < group.allowed_s < time_left_s / len(late)]

    def _fall_back(self, prices: Schedules, found: Outcome | None = None) -> Outcome:
        """Out of time: the best that keeps the limits, of the prices found so far and a few flat ones."""
        dso, market = self.dso, self.dso.market
        costs = np.concatenate([marginal_costs(follower, market) for follower in self.followers.values()])
        levels = np.unique(costs.clip(market.price_floor, dso.highest_flat_price))[::-1]
        spread = np.unique(np.linspace(0, len(levels) - 1, _MOST_FLAT_TRIALS).round().astype(int))
        flats = [dict.fromkeys(self.followers, np.full(dso.periods, level)) for level in levels[spread]]
        outcomes = [found] if found else []
        for trial in ({**flats[0], **prices}, *flats):
            outcomes.append(self._conclude(Status.TIME_LIMIT, trial, answer_prices(dso, self.followers, trial)))
        if sound := [outcome for outcome in outcomes if outcome.certificate.passed]:
            return max(sound, key=lambda outcome: outcome.certificate.recomputed_profit)
        raise H2MarketError("time ran out before any prices that keep the limits were found. Raise --time-limit.")

    def _conclude(self, status: Status, prices: Schedules, dispatch: Schedules, profit: float | None = None) -> Outcome:
        return conclude(status, self.dso, self.followers, prices, dispatch, claimed_profit=profit, bound=self.bound)

    def _prices(self) -> Schedules:
        return {name: prices for group in self.groups for name, prices in group.prices.items()}

    def _dispatch(self) -> Schedules:
        return {name: values for group in self.groups for name, values in group.dispatch.items()}


def _only(names: Sequence[str], by_name: Mapping[str, T]) -> dict[str, T]:
    return {name: by_name[name] for name in names if name in by_name}
