"""The rounds that the learner has played. Prices are microgrid by period, and exchanges have the scenario first."""

from collections.abc import Generator

import numpy as np

from h2market.agents.messages import Offer, Offers, Reply, Round, merit
from h2market.agents.strategy import DsoView, judge_round
from h2market.market.spec import Vector

Play = Generator[Offers, Round, Vector]  # `exchange_mw = yield from record.play(...)`

_MOST_SWAPS = 3  # for each microgrid, in a combination


class Record:
    def __init__(self, view: DsoView) -> None:
        self.view, self.names = view, view.microgrids
        self.rounds: list[Round] = []
        self.prices: list[Vector] = []
        self.exchange_mw: list[Vector] = []
        self.limits_mw = np.array([[view.exchange_limit_mw[name]] for name in self.names])
        self._purchase_prices = np.array([[b.dso.purchase_price(n) for n in self.names] for b in view.outlook.branches])

    @property
    def rounds_left(self) -> int:
        """The last round is kept for the best combination of all that went before."""
        return self.view.max_rounds - 1 - len(self.rounds)

    @property
    def groups(self) -> list[list[int]]:
        """The microgrids that must have the same prices."""
        everyone = list(range(len(self.names)))
        return [everyone] if self.view.allowed.is_uniform else [[m] for m in everyone]

    @property
    def best(self) -> int:
        return max(range(len(self.rounds)), key=lambda k: merit(self.rounds[k]))

    def offers(self, prices: Vector, requests_mw: Vector | None = None) -> Offers:
        """At the nearest prices that keep the tariff."""
        rows, branches = self.view.conform(prices), len(self.view.outlook.branches)
        if requests_mw is None:
            return dict(zip(self.names, map(Offer, rows), strict=True))
        wanted_mw = np.broadcast_to(requests_mw, (branches, *rows.shape))
        return {
            name: Offer(rows[m], wanted_mw[0, m]) if branches == 1 else Offer(rows[m], None, wanted_mw[:, m])
            for m, name in enumerate(self.names)
        }

    def play(self, prices: Vector, requests_mw: Vector | None = None) -> Play:
        return self.play_offers(self.offers(prices, requests_mw))

    def play_offers(self, offers: Offers) -> Play:
        self.rounds.append(played := (yield offers))
        self.prices.append(np.array([offers[name].prices for name in self.names]))
        self.exchange_mw.append(
            np.array([[one.replies[n].exchange_mw for n in self.names] for one in played.by_scenario])
        )
        return self.exchange_mw[-1]

    def judge(self, prices: Vector, exchange_mw: Vector) -> Round:
        """How a round with these replies would go."""
        replies = [dict(zip(self.names, map(Reply, rows), strict=True)) for rows in exchange_mw]
        return judge_round(self.view.outlook, dict(zip(self.names, map(Offer, prices), strict=True)), replies)[0]

    def margins(self, prices: Vector, exchange_mw: Vector) -> Vector:
        """What the DSO expects to earn from each microgrid in each period."""
        outlook = self.view.outlook
        paid = np.array([b.dso.paid_prices(prices, mw) for b, mw in zip(outlook.branches, exchange_mw, strict=True)])
        earned = self.view.market.step_hours * (paid - self._purchase_prices) * exchange_mw
        return np.tensordot(outlook.probabilities, earned, 1)

    @property
    def _earned(self) -> Vector:
        """By round and microgrid."""
        return np.array([self.margins(*pair).sum(axis=1) for pair in zip(self.prices, self.exchange_mw, strict=True)])

    @property
    def is_best_for_each(self) -> bool:
        """Whether the best round also earned most from each microgrid, and nothing but the limits joins them."""
        view, best, earned = self.view, self.best, self._earned
        is_a_sum = not (view.scenarios or view.feeder.needs_ac_flow or view.substation.joins_microgrids)
        return is_a_sum and self.rounds[best].feasible and bool((earned[best] >= earned).all())

    def best_combination(self) -> tuple[Vector, Vector, Round]:
        """The best round, with each microgrid's offer changed for another that it has answered, where that pays."""
        best = self.best
        prices, exchange_mw, judged = self.prices[best], self.exchange_mw[best], self.rounds[best]
        earned = self._earned
        for m in range(0 if self.view.allowed.is_uniform else len(self.names)):
            for k in np.argsort(-earned[:, m], kind="stable")[:_MOST_SWAPS]:
                is_own = (np.arange(len(self.names)) == m)[:, None]
                swapped = np.where(is_own, self.prices[k], prices), np.where(is_own, self.exchange_mw[k], exchange_mw)
                if merit(other := self.judge(*swapped)) > merit(judged):
                    (prices, exchange_mw), judged = swapped, other
        return prices, exchange_mw, judged
