"""A run of days, with all that the environments share: which day it is, how it is settled, and its optimum."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from h2market.agents.behaviours import Truthful
from h2market.agents.messages import Offer
from h2market.agents.protocol import blame, dispatch_for
from h2market.agents.registry import name_of
from h2market.agents.strategy import Memory, MicrogridStrategy, MicrogridView
from h2market.market.accounts.delivery import deliver
from h2market.market.case.case import Microgrid
from h2market.market.errors import H2MarketError, InputError, suggest
from h2market.market.models.dso import Dso, Schedules
from h2market.market.models.follower import Follower, check_balance
from h2market.market.spec import Count, NonNegative, Positive, Spec, Vector
from h2market.simulation.defaults import TIME_LIMIT_S
from h2market.simulation.engine.choices import choose_case
from h2market.simulation.engine.daily.day import plan
from h2market.simulation.engine.horizon import Horizon
from h2market.simulation.engine.method import Options
from h2market.simulation.engine.methods.exact import Exact
from h2market.simulation.envs.days import Split, all_days, split_days
from h2market.simulation.envs.reuse import KeptFollower, Templates
from h2market.simulation.envs.rewards import StackedLimits, dso_day, microgrid_profit
from h2market.simulation.envs.spaces import Parts, dso_parts, microgrid_parts, remember
from h2market.simulation.inputs.prepare import CaseSource, as_case
from h2market.simulation.inputs.validation import validate

Info = dict[str, Any]

_TRAINING_DAYS = 7
_MOST_KEPT = 100_000  # days times buses and microgrids, each of which takes some 10 kB


def _share_or_date(given: Any) -> float | date:
    if isinstance(given, float) and 0 < given < 1:
        return given
    try:
        return date.fromisoformat(str(given)[:10])
    except ValueError:
        raise ValueError(f"{given!r} is neither a share between 0 and 1 nor a date such as '2020-01-01'.") from None


class Keywords(Spec):
    """Those that every environment takes, beside its case and data. docs/environments.md describes them."""

    split: Split = "train"
    held_out: Annotated[float | date, PlainValidator(_share_or_date)] = 0.25
    days: Count | None = None
    terminal_value: NonNegative | None = None
    overload_penalty: NonNegative | None = None
    regret: bool = False
    time_limit: Positive | None = TIME_LIMIT_S


class _ResetOptions(Spec):
    """Any other is ignored, since wrappers and PettingZoo's tests pass their own."""

    start: str | date | None = None
    regret: bool | None = None


@dataclass(frozen=True)
class _KeptDay:
    dso: Dso
    limits: StackedLimits
    followers: Mapping[str, KeptFollower]


class Episode:
    """`dso` and `followers` are today's. `begin` starts a run of days; each is settled, and then ended."""

    def __init__(
        self,
        case: CaseSource = None,
        *,
        example: str | None = None,
        history: str | Path | None = None,
        data: Mapping[str, object] | None = None,
        **keywords: Any,
    ) -> None:
        self.keywords = validate(Keywords, keywords, "options")
        self.case = as_case(choose_case(case, example))
        every_day = all_days(self.case, case, history, data or {})
        self.days = split_days(every_day, self.keywords.split, self.keywords.held_out)
        penalty, dearest = self.keywords.overload_penalty, max(m.value_of_lost_load for m in self.case.microgrids)
        self._penalty = dearest if penalty is None else penalty
        self.names = [day.name for day in self.days]
        self._templates, self._kept, self._optima = Templates(), dict[int, _KeptDay](), dict[int, tuple[float, str]]()
        self._most_kept = _MOST_KEPT // (len(self.case.feeder.lines) + len(self.case.microgrids))
        self.begin(np.random.default_rng(0), {"start": self.names[0]})

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_kept": {}}  # they hold solvers, and are made again as they are needed

    def begin(self, rng: np.random.Generator, options: Mapping[str, Any] | None) -> None:
        """Training starts on a random day. Any other split starts on its first, and runs to its last."""
        known = {key: value for key, value in (options or {}).items() if key in _ResetOptions.model_fields}
        chosen, is_training = validate(_ResetOptions, known, "options"), self.keywords.split == "train"
        length = min(self.keywords.days or (_TRAINING_DAYS if is_training else len(self.days)), len(self.days))
        if chosen.start is None:
            self.today = int(rng.integers(len(self.days) - length + 1)) if is_training else 0
        elif (start := str(chosen.start)) in self.names:
            self.today = self.names.index(start)
        else:
            span = f"It runs from '{self.names[0]}' to '{self.names[-1]}'."
            raise InputError(f"start: the split '{self.keywords.split}' has no day '{start}'. {span}")
        self.days_left = min(length, len(self.days) - self.today)
        self._gives_regret = self.keywords.regret if chosen.regret is None else chosen.regret
        self._rng = np.random.default_rng(rng.integers(2**63))
        self._levels: dict[str, list[float]] = {}
        self._memories: dict[str, Memory] = {}
        self._last_day: Vector | None = None
        self._open_day()

    @property
    def name(self) -> str:
        """Today's date, or its scenario's name."""
        return self.names[self.today]

    @property
    def is_repeatable(self) -> bool:
        """Whether a day is the same whenever it is played, which it is not if stores carry over."""
        return self.keywords.terminal_value is None

    def horizon(self) -> Horizon:
        """Today as a method needs it, with models of its own."""
        return Horizon(self.case, self.days[self.today], self.today, self.keywords.terminal_value, self._levels)

    def dso_parts(self) -> Parts:
        return dso_parts(self.dso, self._last_day)

    def microgrid_parts(self, name: str, prices: Vector) -> Parts:
        return microgrid_parts(self.followers[name], prices, self.dso.wholesale_price)

    def check_microgrid(self, name: str) -> str:
        if name not in self.case.bus_of:
            raise InputError(f"microgrid: there is no '{name}'. {suggest(name, self.case.bus_of)}")
        return name

    def replies(self, prices: Vector, behaviours: Mapping[str, type[MicrogridStrategy]]) -> Schedules:
        """The dispatch with which each microgrid answers its row of prices."""
        return {
            microgrid.name: self._reply(microgrid, row, behaviours[microgrid.name])
            for microgrid, row in zip(self.case.microgrids, prices, strict=True)
        }

    def _reply(self, microgrid: Microgrid, prices: Vector, behaviour: type[MicrogridStrategy]) -> Vector:
        name, follower = microgrid.name, self.followers[microgrid.name]
        if behaviour is Truthful:  # the same answer, without the time that the messages take
            return follower.cheapest(prices).values
        memory = self._memories.setdefault(name, {})
        view = MicrogridView(microgrid, self.dso.market, self.dso.wholesale_price, self._rng, follower, memory)
        with blame(f"day '{self.name}': behaviour '{name_of(behaviour)}' of {name}", 1):
            return dispatch_for(behaviour(view).reply(Offer(prices)), follower, view._last)

    def settle_dso(self, prices: Vector, dispatch: Schedules) -> tuple[float, Info]:
        """Its reward and its `info` for today. `prices` is microgrids by periods."""
        exchange_mw = np.array([follower.exchange_mw(dispatch[name]) for name, follower in self.followers.items()])
        profit, overload_mwh = dso_day(self.dso, self._limits, prices, exchange_mw)
        self._last_day = remember(self.dso, prices, exchange_mw)
        info = {"day": self.name, "profit": profit, "prices": prices, "exchange_mw": exchange_mw}
        if self._gives_regret:
            # Only the DSO's own account is read, since these followers have no ledger of their own.
            settled = deliver(
                self.case, self.dso, self.followers, dict(zip(self.followers, prices, strict=True)), dispatch
            )
            optimum, status = self._dso_optimum()
            info |= {"settled_profit": settled.profit, "shed_mwh": settled.shed_mwh}
            info |= {"optimum": optimum, "optimum_status": status, "regret": optimum - settled.profit}
        return profit - self._penalty * overload_mwh, info | {"overload_mwh": overload_mwh}

    def settle_microgrid(self, name: str, prices: Vector, dispatch: Vector) -> tuple[float, Info]:
        """Its reward and its `info` for today."""
        follower = self.followers[name]
        profit, exchange_mw = microgrid_profit(follower, prices, dispatch), follower.exchange_mw(dispatch)
        info = {"day": self.name, "profit": profit, "prices": prices.copy(), "exchange_mw": exchange_mw}
        if self._gives_regret:
            least_cost = follower.total_cost(prices, follower.cheapest(prices).values)
            info |= {"optimum": -least_cost, "regret": follower.total_cost(prices, dispatch) - least_cost}
        return profit, info

    def end_day(self, dispatch: Schedules) -> None:
        """Open the next day, with the stores where this dispatch leaves them."""
        if not self.days_left:
            raise InputError("the episode is over. Call reset() to begin another.")
        if not self.is_repeatable:
            self._levels = {name: self.followers[name].closing_levels(own) for name, own in dispatch.items()}
        self.days_left -= 1
        self.today = min(self.today + 1, len(self.days) - 1)  # the last observation never shows another split's day
        self._open_day()

    def _dso_optimum(self) -> tuple[float, str]:
        """The same as the check of `simulate` finds."""
        if self.today not in self._optima or not self.is_repeatable:
            exact = Exact(self.case, [self.days[self.today]], Options(time_limit=self.keywords.time_limit))
            outcome, _, planned = plan(exact, self.horizon())
            self._optima[self.today] = planned.profit, outcome.status.value
        return self._optima[self.today]

    def _open_day(self) -> None:
        kept = self._kept.get(self.today) or self._build_day()
        if len(self._kept) < self._most_kept:
            self._kept[self.today] = kept
        self.dso, self._limits = kept.dso, kept.limits
        self.followers: dict[str, Follower] = {
            name: follower.open(self._levels.get(name, ())) for name, follower in kept.followers.items()
        }

    def _build_day(self) -> _KeptDay:
        horizon = Horizon(self.case, self.days[self.today], self.today, self.keywords.terminal_value)
        try:
            check_balance(horizon.followers)
            middle = (horizon.dso.price_floor + horizon.dso.price_cap) / 2
            followers = {name: self._templates.keep(own, middle) for name, own in horizon.followers.items()}
            return _KeptDay(horizon.dso, StackedLimits.of(horizon.dso), followers)
        except H2MarketError as error:
            raise type(error)(f"day '{self.name}': {error}") from error
