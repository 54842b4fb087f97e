"""What a clearing method is, and the registry of methods. Everything else asks a method's class, never its name."""

import importlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from pydantic import Field

from h2market.market.accounts.outcome import Outcome, Status
from h2market.market.case.case import DSO_NAME, Case
from h2market.market.case.scenario import Scenario
from h2market.market.errors import InputError, suggest
from h2market.market.solver.limits import SearchLimits, Watch
from h2market.market.spec import Count, Name, NonNegative, Number, Positive, Spec
from h2market.simulation.defaults import ABSOLUTE_GAP, BUILT_IN_METHODS, GAP, MAX_ROUNDS, SOLVER, TIME_LIMIT_S
from h2market.simulation.engine.ahead import best_for_all
from h2market.simulation.engine.horizon import Horizon, outlook_of
from h2market.simulation.engine.money import currency_of, money
from h2market.simulation.engine.workers import Workers

if TYPE_CHECKING:
    from h2market.simulation.engine.bargaining import Transcript

Summary: TypeAlias = Mapping[str, Any]  # a result's summary.json
MethodChoice: TypeAlias = "str | type[Method]"

_BUILT_IN_PACKAGE = "h2market.simulation.engine.methods"
_REGISTRY: dict[str, type["Method"]] = {}
# The options that only some methods take, as an error names them.
_OPTIONAL = {
    "price": "a price",
    "strategy": "a strategy",
    "behaviour": "a behaviour",
    "solver": "a solver",
    "tie_safe": "--tie-safe",
}


class Options(Spec):
    """The options of a job, checked. docs/reference.md describes them."""

    price: Number | None = None
    strategy: Any = None
    behaviour: Any = None
    solver: Name = SOLVER
    tie_safe: bool = False
    time_limit: Positive | None = TIME_LIMIT_S
    gap: NonNegative = GAP
    max_rounds: Count = MAX_ROUNDS
    jobs: Count | None = None
    seed: int = Field(0, ge=0, lt=2**32)


@dataclass(frozen=True)
class Conditions:
    """What a method may use on one horizon."""

    workers: Workers = field(default_factory=Workers)
    time_limit_s: float = math.inf
    watch: Watch | None = None  # to be told the best profit and the bound, as a search finds them
    may_shed: bool = False  # whether limits that no prices can keep are widened by the least shedding, or refused


@dataclass(frozen=True)
class Answer:
    """What a `Method` found on one horizon. For example: `Answer(horizon.post(horizon.dso.wholesale_price + 10))`.

    Args:
        outcome: the settled prices, schedules and money, as `horizon.post(prices)` returns them.
        transcript: the rounds of any bargaining.
        bound: what the DSO's objective cannot exceed, over all the horizons that share these prices.
        figures: more sums of money by name, for the summary to average.
        notes: sentences for the result's notes.
    """

    outcome: Outcome
    transcript: "Transcript | None" = None
    bound: float | None = None
    figures: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def profit(self) -> float:
        return self.outcome.accounts[DSO_NAME].profit


class Method:
    """A way to set the prices. Defining a subclass with a `name` registers it for every job and command.

    A subclass needs only `solve`. The other members say what it takes and how its results are described.

    >>> class Markup(Method):
    ...     name = "markup"
    ...
    ...     def solve(self, horizon, conditions):
    ...         return Answer(horizon.post(horizon.dso.wholesale_price + 10))
    """

    name: ClassVar[str]
    takes: ClassVar[tuple[str, ...]] = ()  # of the options that only some methods take
    searches: ClassVar[bool] = False  # it heeds the time limit, and Ctrl-C makes it give its best answer so far
    is_exact = False  # it proves the DSO's optimum, so a simulation needs no second check
    is_planner: ClassVar[bool] = False  # it minimises everyone's cost, and its prices ignore floor and cap
    # A worker takes a second or two to start. From this many periods of one microgrid, the method wins that back.
    periods_that_repay_a_worker = 4000

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            return
        if cls.name in BUILT_IN_METHODS and not cls.__module__.startswith(_BUILT_IN_PACKAGE):
            raise InputError(f"'{cls.name}' is a built-in method. Give {cls.__name__} another name.")
        _REGISTRY[cls.name] = cls

    def __init__(self, case: Case, scenarios: Iterable[Scenario], options: Options) -> None:
        """Raises InputError if the method cannot clear this case."""
        self.case, self.options = case, options  # a method may leave out of its case what does not bind it
        self.time_limit_s = options.time_limit or math.inf
        self.settings: dict[str, Any] = {}  # the options that it uses, as recorded in summary.json
        self.notes: list[str] = []
        self.behaviours: Mapping[str, Any] = {}  # how each microgrid replies, if not truthfully

    def solve(self, horizon: Horizon, conditions: Conditions) -> Answer:
        """The prices for one horizon, with the microgrids' replies."""
        raise NotImplementedError

    def solve_ahead(self, horizons: Sequence[Horizon], conditions: Conditions) -> list[Answer]:
        """One set of prices for several scenarios. By default, the best of each scenario's own and of their mixes."""
        own_prices = [self.solve(horizon, conditions).outcome.prices for horizon in horizons]
        return list(map(Answer, best_for_all(outlook_of(horizons), own_prices)))

    @property
    def is_built_in(self) -> bool:
        """Whether all its code is ours, and so keeps nothing from one horizon to the next but in the memories."""
        return type(self).__module__.startswith(_BUILT_IN_PACKAGE)

    def search_limits(self, conditions: Conditions) -> SearchLimits:
        return SearchLimits(
            self.options.gap,
            ABSOLUTE_GAP,
            conditions.time_limit_s,
            explains=not conditions.may_shed,
            solver=self.options.solver,
            watch=conditions.watch,
        )

    def check_model_path(self, path: Path) -> None:
        raise InputError(f"'{self.name}' has no single model to write. Use an exact method.")

    def write_model(self, scenarios: Sequence[Scenario], path: Path) -> None:
        raise NotImplementedError

    @staticmethod
    def choose(choice: MethodChoice, case: Case, scenarios: Iterable[Scenario], options: Options) -> "Method":
        """The method of this name, ready for this case. It refuses an option that it would ignore."""
        kind = find_method(choice)
        for option, words in _OPTIONAL.items():
            if option not in kind.takes and getattr(options, option) != Options.model_fields[option].default:
                raise InputError(f"{words} does not apply to '{kind.name}'. Add --method {method_taking(option).name}.")
        return kind(case, scenarios, options)

    # A stored result has only its summary, so these describe it from that.

    @classmethod
    def verdict(cls, summary: Summary) -> str:
        """What may be claimed of a result, in a sentence or two."""
        status, certificate, currency = Status(summary["status"]), summary["certificate"], currency_of(summary)
        if status == Status.INFEASIBLE:
            return f"These prices do not keep the limits: {broken_limit(summary)}."
        if status == Status.UNCERTIFIED:
            scenario = worst_scenario(summary)["scenario"]
            return f"The solver's answer for scenario '{scenario}' failed its checks. Do not rely on it."
        opening = {
            Status.OPTIMAL: "The method calls this optimal, and it passed the certificate.",
            Status.CONVERGED: "The strategy stopped by its own rule, and every limit is kept.",
            Status.ROUND_LIMIT: "The rounds ran out, and the best round that keeps every limit was settled.",
            Status.TIME_LIMIT: "The time limit was reached, so this is the best answer found and not a proven optimum.",
            Status.INTERRUPTED: "The search was stopped, so this is the best answer found and not a proven optimum.",
            Status.ASSUMED_BOUND: "This passed the certificate, but it is the optimum only if an assumed bound holds.",
        }.get(status, "Every limit is kept.")
        if certificate["passed"]:
            return opening
        regret = money(certificate["max_regret"], currency)
        return f"{opening} A microgrid could have saved up to {regret} at these prices."

    @classmethod
    def remarks(cls, summary: Summary) -> list[str]:
        """Notes on how a result was found."""
        return []

    @classmethod
    def subject(cls, summary: Summary, label: str) -> str:
        """How a sentence that compares this result with others begins."""
        return f"The method {label}"


def find_method(choice: MethodChoice) -> type[Method]:
    if isinstance(choice, type) and issubclass(choice, Method) and hasattr(choice, "name"):
        return choice
    if not isinstance(choice, str):
        raise InputError(f"method {choice!r} must be a name, or a class derived from h2market.Method that has one.")
    if (found := method_of(choice)) is Method:
        raise InputError(f"there is no method '{choice}'. {suggest(choice, method_names())}")
    return found


def method_of(name: str) -> type[Method]:
    """The class that describes a stored result. If its method is not loaded, the base class does."""
    if name in BUILT_IN_METHODS:
        importlib.import_module(f"{_BUILT_IN_PACKAGE}.{name}")
    return _REGISTRY.get(name, Method)


def method_names() -> list[str]:
    return list(dict.fromkeys([*BUILT_IN_METHODS, *_REGISTRY]))


def method_taking(option: str) -> type[Method]:
    return next(kind for kind in map(method_of, method_names()) if option in kind.takes)


def worst_scenario(summary: Summary) -> Summary:
    """The entry of the first scenario that has the result's status."""
    entries: list[Summary] = summary["scenarios"]
    return next(entry for entry in entries if entry["status"] == summary["status"])


def broken_limit(summary: Summary) -> str:
    worst = worst_scenario(summary)
    return f"in scenario '{worst['scenario']}', {worst.get('overload', 'a limit is broken')}"
