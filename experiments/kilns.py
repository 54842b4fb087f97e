"""Seeded cases with a user's device, whose form the learner has no model of."""

import numpy as np
import pyomo.core as pyo

from experiments.random_cases import random_day, random_microgrid
from h2market import Case, Device, Market, Part, Scenario
from h2market.market.spec import Block


class Kiln(Device):
    """Each MWh that it draws earns `worth`, and makes it draw half a MWh `lag` periods later."""

    worth: float
    lag: int

    def build(self, block: Block, periods: range, step_hours: float) -> Part:
        block.fired_mw = pyo.Var(periods, bounds=(0, 3))
        fired_mw = list(block.fired_mw.values())
        drawn_mw = [fired_mw[t] + 0.5 * fired_mw[t - self.lag] for t in periods]
        return Part([-mw for mw in drawn_mw], revenue_per_hour={"kiln_revenue": [self.worth * mw for mw in fired_mw]})


def with_kiln(seed: int) -> tuple[Case, Scenario]:
    """One random microgrid with a kiln, on a whole day."""
    rng = np.random.default_rng(seed)
    kiln = Kiln(worth=rng.uniform(50, 85), lag=int(rng.integers(1, 3)))
    microgrid = random_microgrid(rng, "MG").replace(devices=[kiln], exchange_limit_mw=20)
    case = Case(name=f"kiln-{seed}", market=Market(price_cap=60, import_limit_mw=20), microgrids=[microgrid])
    return case, random_day(rng)
