"""The failures that a user can act on. Each carries the command's exit status."""

from collections.abc import Iterable
from difflib import get_close_matches


class H2MarketError(Exception):
    """The base of h2market's errors. The message names the cause and the mend; `exit_status` is the command's.

    For example:

        try:
            result = clear("case.toml")
        except H2MarketError as error:
            print(error)
    """

    exit_status = 1


class InputError(H2MarketError, ValueError):
    """A file, option or argument is wrong. For example, `example_case("twon")` raises it, and suggests "town"."""

    exit_status = 2


class StrategyError(InputError):
    """A strategy raised an error or broke the protocol. The message names the strategy and the round.

    For example, a DSO's strategy causes it by offering a price above the cap.
    """


class InfeasibleError(H2MarketError):
    """No prices keep every limit, or the chosen method found none that do.

    For example, `clear` raises it if the microgrids buy more than `import_limit_mw` even at the price cap.
    """

    exit_status = 3


class OutOfTimeError(H2MarketError):
    """The time limit came before any answer."""


def suggest(typed: str, known: Iterable[str]) -> str:
    """The mend for a name that is not among the known ones."""
    by_lower_case = {name.lower(): name for name in known}
    if close := get_close_matches(typed.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}."
