"""The Gymnasium environments, in which one side learns and the project's own agents play the rest."""

from typing import Any, TypeAlias

import gymnasium
from numpy.typing import ArrayLike

from h2market.agents.registry import BehaviourChoice, StrategyChoice, find_behaviours
from h2market.market.case.case import DSO_NAME
from h2market.market.models.dso import Schedules
from h2market.market.spec import Vector
from h2market.simulation.defaults import DAILY_METHOD
from h2market.simulation.engine.daily.day import plan
from h2market.simulation.engine.method import Method, MethodChoice, Options, find_method
from h2market.simulation.envs.boxes import action_box, observation_box
from h2market.simulation.envs.episode import Episode, Info
from h2market.simulation.envs.spaces import Observation, Parts, dispatch_of, flatten, layout_of, prices_of
from h2market.simulation.inputs.prepare import CaseSource
from h2market.simulation.inputs.validation import validate

Step: TypeAlias = tuple[Observation, float, bool, bool, Info]

_QUICK_STRATEGY = "cost-plus"  # it needs one round, where others would make a day's first visit take seconds


class _OneLearner(gymnasium.Env[Observation, ArrayLike]):
    def __init__(self, episode: Episode, player: str, rows: int, render_mode: str | None) -> None:
        self._episode, self._player, self.render_mode = episode, player, render_mode
        self.case, self.days = episode.case, episode.names
        parts = self._parts()
        self.layout = layout_of(parts)
        self.observation_space, self.action_space = observation_box(parts), action_box(episode, rows)

    def _parts(self) -> Parts:
        raise NotImplementedError

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observation, Info]:
        """Begin an episode. `options` may hold `start`, the name of its first day, and `regret`."""
        super().reset(seed=seed)
        self._episode.begin(self.np_random, options)
        return flatten(self._parts()), {"day": self._episode.name}

    def _end_day(self, dispatch: Schedules, reward: float, info: Info) -> Step:
        """The market itself never ends, so an episode is truncated and never terminated."""
        self._episode.end_day(dispatch)
        return flatten(self._parts()), reward, False, not self._episode.days_left, info


class DsoEnv(_OneLearner):
    """`h2market/Dso-v0`: the learner posts each day's prices, once, and is rewarded with the DSO's profit.

    Args:
        case: a Case, the path of one, or None for the built-in example.
        behaviour: how the microgrids reply, as in `simulate`.
        keywords: `example`, `history`, `data`, `terminal_value` and `time_limit` as in `simulate`; `split` ("train",
            "test" or "all"); `held_out`, a share of the days or the first date for testing; `days` in an episode;
            `overload_penalty`, the money taken from the reward for each MWh beyond a limit;
            and `regret`, which adds the day's `optimum` and the `regret` to `info`.

    An action has a number for each microgrid and period, from -1 (the floor) to 1 (the cap). `layout` says where each
    part of an observation lies, and `days` names the days of the split. Money is in the case's currency.

    >>> env = gymnasium.make("h2market/Dso-v0", regret=True)
    >>> observation, info = env.reset(seed=0)
    >>> observation, profit, terminated, truncated, info = env.step(env.action_space.sample())
    """

    def __init__(
        self,
        case: CaseSource = None,
        *,
        behaviour: BehaviourChoice = "truthful",
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        episode = Episode(case, **keywords)
        self._behaviours = find_behaviours(behaviour, episode.dso.microgrids)
        super().__init__(episode, DSO_NAME, len(self._behaviours), render_mode)

    def _parts(self) -> Parts:
        return self._episode.dso_parts()

    def step(self, action: ArrayLike) -> Step:
        """Post today's prices, and hear the replies."""
        episode = self._episode
        prices = prices_of(action, episode.dso)
        dispatch = episode.replies(prices, self._behaviours)
        return self._end_day(dispatch, *episode.settle_dso(prices, dispatch))


class MicrogridEnv(_OneLearner):
    """`h2market/Microgrid-v0`: the learner schedules one microgrid at posted prices. Its reward is that one's profit.

    Args:
        case, keywords: as in `DsoEnv`.
        microgrid: the learner's name in the case. By default, the first.
        method, strategy, price: how the DSO sets each day's prices, as in `simulate`. By default it plays `cost-plus`.
        behaviour: how the microgrids reply while the DSO bargains, with a stand-in for the learner.

    An action has a number for each period, from -1 (selling at the exchange limit) to 1 (buying at it).

    >>> env = gymnasium.make("h2market/Microgrid-v0", microgrid="MG2", method="fixed", price=50)
    >>> observation, info = env.reset(seed=0, options={"regret": True})
    >>> regret = env.step(env.action_space.sample())[-1]["regret"]
    """

    def __init__(
        self,
        case: CaseSource = None,
        *,
        microgrid: str | None = None,
        method: MethodChoice = DAILY_METHOD,
        strategy: StrategyChoice | None = None,
        price: float | None = None,
        behaviour: BehaviourChoice | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        episode, takes = Episode(case, **keywords), find_method(method).takes
        given = {
            "strategy": strategy or (_QUICK_STRATEGY if "strategy" in takes else None),
            "behaviour": behaviour,
            "price": price,
            "time_limit": episode.keywords.time_limit,
        }
        self._method = Method.choose(method, episode.case, episode.days, validate(Options, given, "options"))
        self._prices_on: dict[int, Vector] = {}
        name = episode.check_microgrid(episode.dso.microgrids[0] if microgrid is None else microgrid)
        super().__init__(episode, name, 1, render_mode)

    def _parts(self) -> Parts:
        """A day begins with the DSO's prices."""
        episode = self._episode
        if episode.today not in self._prices_on or not episode.is_repeatable:
            self._agreed, _, _ = plan(self._method, episode.horizon())
            self._prices_on[episode.today] = self._agreed.prices[self._player]
        return episode.microgrid_parts(self._player, self._prices_on[episode.today])

    def step(self, action: ArrayLike) -> Step:
        """Keep the nearest schedule that the devices allow."""
        episode, name = self._episode, self._player
        own = dispatch_of(action, episode.followers[name])
        # The others keep the schedules that they agreed, which matter only for what they leave in store.
        dispatch = {**self._agreed.dispatch, name: own}
        return self._end_day(dispatch, *episode.settle_microgrid(name, self._prices_on[episode.today], own))
