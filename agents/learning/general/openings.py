"""The guesses from which a fit starts: steps that are read off the replies, and a small device of each other kind."""

import numpy as np
from scipy.optimize import nnls

from h2market.agents.learning.general.descent import Replies
from h2market.agents.learning.general.guesses import Cell, Demand, Fleet, Guess, Supply, Tank
from h2market.agents.learning.general.sketch import Sketch
from h2market.market.series import per_period
from h2market.market.spec import Vector

_CHEAP = 0.42  # of the cap
_CHANGE_GAIN = 1.5  # a supply's price changes between periods only if that explains this many replies


def first_sketch(replies: Replies, rng: np.random.Generator, may_vary: bool = False) -> Sketch:
    """With the plainest steps in the replies. If they `may_vary`, each has a price for each period."""
    setting, unexplained_mw, supplies = replies.setting, replies.exchange_mw, []
    for _ in range(3):
        supplies.append(likeliest_supply(replies, unexplained_mw, may_vary))
        unexplained_mw = unexplained_mw + output_mw(supplies[-1], replies)
    # Stores and flexible loads make steps too, but only a supply changes the day's total by as much.
    counts = np.array([(replies.prices > supply["price"]).sum(axis=1) for supply in supplies]).T
    totals_mw = replies.exchange_mw.sum(axis=1)
    sizes_mw, _ = nnls(counts.mean(axis=0) - counts, totals_mw - totals_mw.mean())
    supplies = [
        supply.having(size_mw=np.clip(0.8 * mw, supply["size_mw"] / 20, 0.8 * supply["size_mw"]))
        for supply, mw in zip(supplies, sizes_mw, strict=True)
    ]
    unexplained_mw = replies.exchange_mw + sum(output_mw(supply, replies) for supply in supplies)
    tank, cell, fleet = small_devices(replies, unexplained_mw, rng)
    if cheap := [n for n, supply in enumerate(supplies) if may_be_tank(supply, replies)]:
        tank = tank_for(supplies[cheap[0]], tank, replies)
    supplies = [supply for supply in supplies if np.mean(supply["price"]) > _CHEAP * setting.cap]
    net_load_mw = unexplained_mw.mean(axis=0)
    demand = Demand.of(net_load=net_load_mw, shortage_price=2 * setting.cap)
    if (replies.prices < 0).any():
        demand = demand.having(spill_mw=np.full(setting.periods, replies.spread_mw / 10))
    return Sketch(setting, (demand, *supplies, tank, cell, fleet))


def parted(series: Vector | float, periods: int, rng: np.random.Generator) -> Vector:
    """Almost the same series, in which no two periods are equal and so share a number."""
    return per_period(series, periods) + 1e-6 * rng.random(periods)


def small_devices(replies: Replies, unexplained_mw: Vector, rng: np.random.Generator) -> tuple[Guess, Guess, Guess]:
    mw, cap, periods = replies.spread_mw, replies.setting.cap, replies.setting.periods
    hour_mw = mw / replies.setting.step_hours  # a level that `mw` fills in an hour
    tank = Tank.of(
        charge_mw=mw / 2,
        discharge_mw=mw / 2,
        use=rng.uniform(1.8, 2.6),
        room_mw=1.5 * hour_mw,
        stock_mw=hour_mw,
        demand_mw=np.full(periods, mw / 30),
        demand_price=cap * rng.uniform(0.9, 1.3),
        sales_mw=mw / 30,
        sales_price=cap * rng.uniform(0.4, 0.8),
    )
    cell = Cell.of(
        power_mw=mw / 5,
        use=rng.uniform(1.1, 1.3),
        room_mw=hour_mw / 3,
        stock_mw=hour_mw / 3,
        wear_price=replies.price_range / 50,
    )
    swings_mw = np.ptp(unexplained_mw, axis=0)  # a flexible load is plugged in where the replies swing most
    most_mw = parted(0.8 * (swings_mw - np.quantile(swings_mw, 0.3)).clip(min=0) + swings_mw / 30, periods, rng)
    return tank, cell, Fleet.of(energy_mw=0.4 * most_mw.sum(), most_mw=most_mw)


def may_be_tank(supply: Guess, replies: Replies) -> bool:
    """A store that loses much charges only at low prices, which looks like a cheap supply that stops there."""
    is_cheap = 0.03 < supply.numbers["price"].mean() / replies.setting.cap < _CHEAP
    return bool(is_cheap and supply.numbers["size_mw"].mean() > replies.spread_mw / 8)


def tank_for(supply: Guess, tank: Guess, replies: Replies) -> Guess:
    use = min(0.85 * replies.setting.cap / supply.numbers["price"].mean(), 3.5)
    mw = 1.2 * supply.numbers["size_mw"].mean()
    hours_mw = 2 * mw / replies.setting.step_hours
    return tank.having(use=use, charge_mw=mw, discharge_mw=mw, room_mw=2.5 * hours_mw, stock_mw=hours_mw / 4)


def output_mw(supply: Guess, replies: Replies) -> Vector:
    return np.asarray(supply.numbers["size_mw"] * (replies.prices > supply.numbers["price"]))


def likeliest_supply(replies: Replies, unexplained_mw: Vector, may_vary: bool) -> Supply:
    """The step in a period's own price that accounts for most of these exchanges, by least squares."""
    prices = np.r_[np.quantile(replies.prices, np.linspace(0.01, 0.99, 120)), 1.01 * replies.setting.cap].clip(min=0)
    is_above = replies.prices > prices[:, None, None]  # price by offer by period
    centred = is_above - is_above.mean(axis=1, keepdims=True)
    spreads, falls_mw = (centred**2).sum(axis=1), -(centred * unexplained_mw).sum(axis=1)  # price by period
    least_mw = replies.spread_mw / 20
    sizes_mw = (falls_mw.sum(axis=1) / (spreads.sum(axis=1) + 1)).clip(min=least_mw)
    best = (sizes_mw**2 * spreads.sum(axis=1)).argmax()
    if not may_vary:
        return Supply.of(price=prices[best], size_mw=sizes_mw[best])
    readings, period = [], np.arange(replies.setting.periods)
    for size_mw in (sizes_mw[best], replies.spread_mw):
        for _ in range(2):
            path, gain = _best_path(2 * falls_mw / size_mw - spreads)
            weight, size_mw = (
                size_mw**2,
                max(falls_mw[path, period].sum() / (spreads[path, period].sum() + 1), least_mw),
            )
        readings.append((weight * gain, prices[path] if len(set(path)) > 1 else prices[path[0]], size_mw))
    _, price, size_mw = max(readings, key=lambda reading: reading[0])
    return Supply.of(price=price, size_mw=size_mw)


def _best_path(gains: Vector) -> tuple[list[int], float]:
    """A row for each column, with the highest sum of gains less the cost of changing rows (Viterbi's algorithm)."""
    totals = [gains[:, 0]]
    for column in gains.T[1:]:
        totals.append(column + np.maximum(totals[-1], totals[-1].max() - _CHANGE_GAIN))
    path = [int(totals[-1].argmax())]
    for total in totals[-2::-1]:
        path.append(path[-1] if total[path[-1]] >= total.max() - _CHANGE_GAIN else int(total.argmax()))
    return path[::-1], float(totals[-1].max())
