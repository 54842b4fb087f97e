"""Better prices from the replies alone, for microgrids that no model explains.

A microgrid's least cost is concave in the prices, and its reply is a supergradient. So if it chose `a` at prices `p`
and `b` at `q`, its own cost of `b` exceeds that of `a` by at least `p @ (a - b)` and at most `q @ (a - b)`. It keeps
preferring `a` while `prices @ (a - b)` is below the first, and cannot once that is above the second. Each offer that
raises prices goes half way between the two, so whichever reply comes halves the doubt.
"""

from collections import defaultdict
from itertools import cycle

import numpy as np

from h2market.agents.learning.record import Record
from h2market.agents.messages import merit
from h2market.agents.strategy import Script
from h2market.agents.tolerances import SAME_MW, WORTH_A_ROUND
from h2market.market.solver.highs import LinearSolver
from h2market.market.solver.program import Builder
from h2market.market.spec import Vector

_FIRST_REACH = 0.03  # a share of the range of prices
_PATIENCE = 45  # moves without a gain
_MOVES = ("raise", "dip", "follow", "raise", "dip", "follow", "raise", "borrow", "follow")
_THIN_MARGIN = 0.1  # of the cap
_FURTHEST_RETURN, _BEYOND_EVEN = 0.85, 0.15  # shares of the way back from a trial's prices to the best


def improve(record: Record) -> Script:
    """Raise the prices of the best replies so far. In between, look for other replies, and follow them up."""
    view, idle = record.view, 0
    prices, exchange_mw, best = record.best_combination()
    reach = np.tile(_FIRST_REACH * (view.price_cap - view.price_floor), (len(prices), 1))
    borrowed: set[tuple[int, int]] = set()
    undipped: dict[int, list[int]] = defaultdict(list)  # each group's periods, by its first microgrid
    for move in cycle(_MOVES):
        if (idle := idle + 1) > _PATIENCE:
            return
        trial, asked_mw = prices.copy(), record.exchange_mw[-1] if move == "follow" else exchange_mw
        for group in record.groups:
            if not best.feasible:
                trial[group] = _relieving(record, group, prices, exchange_mw)
            elif move == "raise":
                trial[group] = _raised(record, group, prices, exchange_mw, reach[group].min(axis=0))
            elif move == "dip":
                trial[group] = _dipped(record, group, prices, undipped[group[0]])
            elif move == "borrow":
                trial[group] = _borrowed(record, group, prices, exchange_mw, borrowed)
            else:
                trial[group] = _followed_up(record, group, prices, exchange_mw)
        if np.abs(trial - prices).max() <= WORTH_A_ROUND * view.price_cap.max():
            continue
        replies_mw = yield from record.play(trial, asked_mw)
        if move == "raise":
            reach *= np.where(np.abs(replies_mw - exchange_mw).max(axis=0) > SAME_MW, 0.5, 1.3)
        for group in record.groups:
            other_prices, other_mw = prices.copy(), exchange_mw.copy()
            other_prices[group], other_mw[:, group] = record.prices[-1][group], replies_mw[:, group]
            if merit(other := record.judge(other_prices, other_mw)) > merit(best) or not best.feasible:
                idle *= not other.feasible or abs(other.profit - best.profit) <= WORTH_A_ROUND * abs(best.profit)
                prices, exchange_mw, best = other_prices, other_mw, other


def _dipped(record: Record, group: list[int], prices: Vector, periods: list[int]) -> Vector:
    """These prices, with most of one period's margin given up; or if it has next to none, with that period at the cap.

    The period is taken from the list, which is filled again when it is empty, the widest margin first.
    """
    view, blocks, row = record.view, record.view.allowed.blocks, prices[group[0]]
    margin = row - view.purchase_prices[group[0]]
    if not periods:
        periods += sorted(np.unique(blocks, return_index=True)[1].tolist(), key=margin.__getitem__)
    t = periods.pop()
    is_wide = margin[t] > _THIN_MARGIN * view.price_cap[t]
    price = row[t] - view.rng.uniform(0.5, 0.8) * margin[t] if is_wide else view.price_cap[t]
    return view.clip(np.where(blocks == blocks[t], price, row))


def _followed_up(record: Record, group: list[int], prices: Vector, exchange_mw: Vector) -> Vector:
    """On the way back from the last trial's prices to the best: just past where its replies would earn as much."""
    tried, tried_mw = record.prices[-1], record.exchange_mw[-1]
    pairs = (tried, tried_mw), (prices, exchange_mw), (prices, tried_mw)
    earned, to_beat, at_best_prices = (record.margins(*pair)[group].sum() for pair in pairs)
    if not earned < to_beat < at_best_prices:
        return prices[group]
    even = (to_beat - earned) / (at_best_prices - earned)
    share = even + _BEYOND_EVEN * (1 - even) if even < _FURTHEST_RETURN else 1.0
    return np.asarray((tried + share * (prices - tried))[group])


def _raised(record: Record, group: list[int], prices: Vector, exchange_mw: Vector, reach: Vector) -> Vector:
    """The prices within reach that earn most on these replies, and go at most half way to where they must change."""
    view, allowed, row = record.view, record.view.allowed, prices[group[0]]
    least_mw = -np.inf if view.feed_in_price is None else 0.0  # the posted price is not paid on what is fed in
    held_mw = exchange_mw[:, group].clip(min=least_mw)  # scenario by microgrid by period
    given_up_mw = held_mw - np.array(record.exchange_mw)[:, :, group].clip(min=least_mw)  # and round first
    asked = np.array(record.prices)[:, None, group]
    at_least, at_most = given_up_mw @ row, (given_up_mw * asked).sum(axis=-1)
    differs = np.abs(given_up_mw).max(axis=-1) > SAME_MW

    model, firsts = Builder(), np.unique(allowed.blocks, return_index=True)[1]
    lower, upper = allowed.clip(row - reach)[firsts], allowed.clip(row + reach)[firsts]
    price = model.columns("price", firsts, lower, upper)[allowed.blocks]
    limits = np.r_[allowed.limits, np.maximum(at_least, (at_least + at_most) / 2)[differs]]
    model.add(
        model.ceilings("cut", range(len(limits)), limits)[:, None], price, np.r_[allowed.rows, given_up_mw[differs]]
    )
    found = LinearSolver(model.program([(price, -view.outlook.probabilities @ held_mw.sum(axis=1))])).solve()
    return found.values[price] if found else row


def _borrowed(
    record: Record, group: list[int], prices: Vector, exchange_mw: Vector, done: set[tuple[int, int]]
) -> Vector:
    """These prices, but in a few periods those of an earlier round that earned more there. Each is tried once."""
    view, blocks, row = record.view, record.view.allowed.blocks, prices[group[0]].copy()
    own = record.margins(prices, exchange_mw)[group].sum(axis=0)
    pairs = zip(record.prices, record.exchange_mw, strict=True)
    gains = np.array([np.bincount(blocks, record.margins(*pair)[group].sum(axis=0) - own) for pair in pairs])
    cell_of = view.price_cells[group[0], np.unique(blocks, return_index=True)[1]].tolist()
    # Within one step of demand the highest price earns most, so the prices near one that was tried are spent too.
    steps = (np.array(record.prices)[:, group[0]] / (_FIRST_REACH * view.price_cap.max())).round().astype(int)
    loans = int(view.rng.choice([1, 1, 2, 4]))
    for k, block in zip(*np.unravel_index(np.argsort(-gains, axis=None, kind="stable"), gains.shape), strict=True):
        if gains[k, block] <= 0 or not loans:
            break
        within = blocks == block
        if (key := (cell_of[block], int(steps[k, within.argmax()]))) not in done:
            done.add(key)
            row[within], loans = record.prices[k][group[0], within], loans - 1
    if loans:  # nothing seen is left to try
        within = blocks == view.rng.integers(len(cell_of))
        row[within] = view.price_floor[within] + view.rng.random() * (view.price_cap - view.price_floor)[within]
    return np.asarray(row)


def _relieving(record: Record, group: list[int], prices: Vector, exchange_mw: Vector) -> Vector:
    """These prices, moved the way that relieves each broken limit, and the other way in the other periods."""
    view, pressure = record.view, np.zeros(record.view.periods)
    for branch, rows_mw in zip(view.outlook.branches, exchange_mw, strict=True):
        for limit in branch.dso.limits:
            weight = sum(limit.weights.get(record.names[m], 0.0) for m in group)
            pressure += weight * branch.dso.excess_mw(limit, dict(zip(record.names, rows_mw, strict=True)))
    direction = np.where(np.abs(pressure) > SAME_MW, np.sign(pressure), -0.2 * np.sign(pressure.sum()))
    return view.clip(prices[group[0]] + 0.2 * view.rng.random() * direction * (view.price_cap - view.price_floor))
