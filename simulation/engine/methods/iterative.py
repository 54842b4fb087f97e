"""`iterative`: the agents bargain, round by round."""

from collections.abc import Iterable, Sequence

from h2market.market.accounts.outcome import Status
from h2market.market.case.case import Case
from h2market.market.case.scenario import Scenario
from h2market.simulation.engine.horizon import Horizon
from h2market.simulation.engine.method import Answer, Conditions, Method, Options, Summary, broken_limit, worst_scenario


class Iterative(Method):
    name = "iterative"
    takes = ("strategy", "behaviour")

    def __init__(self, case: Case, scenarios: Iterable[Scenario], options: Options) -> None:
        from h2market.agents.registry import find_behaviours, find_strategy, name_of  # the strategies import slowly

        super().__init__(case, scenarios, options)
        self.strategy = find_strategy(options.strategy or "learning")
        self.behaviours = find_behaviours(options.behaviour or "truthful", list(case.bus_of))
        names = {microgrid: name_of(kind) for microgrid, kind in self.behaviours.items()}
        self.settings = {"strategy": name_of(self.strategy), "behaviours": names, "max_rounds": options.max_rounds}

    def solve(self, horizon: Horizon, conditions: Conditions) -> Answer:
        return self.solve_ahead([horizon], conditions)[0]

    def solve_ahead(self, horizons: Sequence[Horizon], conditions: Conditions) -> list[Answer]:
        from h2market.simulation.engine.bargaining import MarketModel  # Mesa is slow to import

        model = MarketModel(
            horizon=horizons, strategy=self.strategy, behaviour=self.behaviours, max_rounds=self.options.max_rounds
        )
        return [Answer(*settled) for settled in model.settle()]

    @property
    def players(self) -> tuple[object, ...]:
        return self.strategy, self.behaviours

    @property
    def is_built_in(self) -> bool:
        kinds = (self.strategy, *self.behaviours.values())
        return super().is_built_in and all(kind.__module__.startswith("h2market.agents.") for kind in kinds)

    @property
    def label(self) -> str:
        """Who plays what, such as `learning vs MG1 noisy`."""
        strategy, behaviours = str(self.settings["strategy"]), self.settings["behaviours"]
        untruthful = {name: kind for name, kind in behaviours.items() if kind != "truthful"}
        if not untruthful:
            return strategy
        if len(kinds := set(behaviours.values())) == 1:
            return f"{strategy} vs {kinds.pop()}"
        return f"{strategy} vs " + ", ".join(f"{name} {kind}" for name, kind in untruthful.items())

    @classmethod
    def verdict(cls, summary: Summary) -> str:
        if summary["status"] != Status.INFEASIBLE:
            return super().verdict(summary) + _doubt(summary)
        settings = summary["settings"]
        return (
            f"The strategy '{settings['strategy']}' found nothing feasible in {worst_scenario(summary)['rounds']} of "
            f"its {settings['max_rounds']} rounds: at best, {broken_limit(summary)}. "
            "Allow more rounds, try another strategy, or check the case with exact."
        )

    @classmethod
    def subject(cls, summary: Summary, label: str) -> str:
        return "The agents" if label == cls.name else f"The agents ({label})"


def _doubt(summary: Summary) -> str:
    """A sentence on the microgrids that the strategy's model did not explain, if there are any."""
    doubted = [entry for entry in summary["scenarios"] if entry.get("unexplained")]
    if not doubted:
        return ""
    names = ", ".join(dict.fromkeys(name for entry in doubted for name in entry["unexplained"].split(", ")))
    count = len(summary["scenarios"])
    where = f" in {len(doubted)} of the {count} scenarios" if len(doubted) < count else ""
    return f" The strategy's model did not explain the replies of {names}{where}, so other prices may earn more."
