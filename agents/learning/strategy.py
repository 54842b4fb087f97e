"""The default strategy: the plain learner where it may be enough, and the general one where it is not."""

import numpy as np

from h2market.agents.learning.general.learner import GeneralLearner
from h2market.agents.learning.plain import PlainLearner
from h2market.agents.learning.plans import best_mix
from h2market.agents.learning.record import Record
from h2market.agents.strategy import DsoView, Script, ScriptedStrategy
from h2market.agents.tolerances import BETTER
from h2market.market.solver.tolerances import ROUNDING


class Learning(ScriptedStrategy):
    """Learns a model of each microgrid from its replies, and prices against the models."""

    def __init__(self, view: DsoView) -> None:
        super().__init__(view)
        self._record = Record(view)

    def script(self) -> Script:
        view, record = self.view, self._record
        if view.price_cap.max() <= 0 or (view.price_cap - view.price_floor).max() <= ROUNDING:
            yield view.offer(view.price_cap)
            return
        if _is_plain(view):
            yield from (plain := PlainLearner(record)).script()
            self.unexplained = plain.unexplained
            if plain.unexplained and not plain.is_satisfied:
                yield from self._while_rounds_last(plain.hand_over())
        else:
            yield from self._while_rounds_last(GeneralLearner(record, {}))
        yield from self._combine()

    def _while_rounds_last(self, learner: GeneralLearner) -> Script:
        script, record = learner.script(), self._record
        try:
            offers = next(script)
            while record.rounds_left > 0 or not record.rounds:
                self.unexplained = learner.unexplained
                offers = script.send((yield offers))
        except StopIteration:
            pass
        self.unexplained = learner.unexplained

    def _combine(self) -> Script:
        """The best combination of past offers, one for each microgrid, if it beats every round so far."""
        view, record = self.view, self._record
        if view.allowed.is_uniform or record.rounds_left < 0 or record.is_best_for_each:
            return
        if view.scenarios:
            prices, exchange_mw, judged = record.best_combination()
            mix = (record.offers(prices, exchange_mw), judged.profit) if judged.feasible else None
        else:
            mix = best_mix(view, record.rounds)
        best = record.rounds[record.best]
        if mix and (not best.feasible or mix[1] > best.profit + BETTER * abs(best.profit)):
            yield mix[0]


def _is_plain(view: DsoView) -> bool:
    """Whether each microgrid may be offered any prices between one floor and one cap, for one known day."""
    is_level = not (np.ptp(view.price_floor) or np.ptp(view.price_cap))
    return is_level and not (view.tariff.rules or view.scenarios) and view.feed_in_price is None
