"""Offers that are made to learn from. All keep the tariff, and under one price all microgrids get the same."""

from collections.abc import Generator, Sequence

import numpy as np
from scipy.special import expit

from h2market.agents.learning.general.guesses import Guess
from h2market.agents.learning.general.sketch import Sketch
from h2market.agents.learning.record import Record
from h2market.agents.messages import Offers, Round
from h2market.agents.strategy import DsoView
from h2market.agents.tolerances import FOUND, SAME_MW
from h2market.market.solver.tolerances import PRICE_TOLERANCE
from h2market.market.spec import Indices, Vector

_SPELL_HOURS = (1, 1, 3, 8)  # short spells show a store's power, and long ones its size
_SWINGS = (0.3, 1, 2, 3, 6)  # the least move only efficient stores and flexible loads; the most reach floor and cap
_PINNED = 1e-6  # relative: a search that ends wider than this is taken up again later
_WIDENING = 0.3  # of the range
_LEAST_NARROWING = 0.8  # a fan that leaves more of its range than this shows no step


def random_prices(view: DsoView) -> Vector:
    """Cheap and dear spells, of a random length and depth, as high as the tariff lets them be."""
    rng, allowed = view.rng, view.allowed
    rows = []
    for _ in range(1 if allowed.is_uniform else len(view.microgrids)):
        spell = max(1, min(round(rng.choice(_SPELL_HOURS) / view.market.step_hours), allowed.block_count // 3))
        wave = np.convolve(rng.normal(size=allowed.block_count + spell - 1), np.ones(spell) / np.sqrt(spell), "valid")
        heights = rng.normal(0.4, 0.9) + rng.choice(_SWINGS) * (wave + rng.normal(0, 0.15, len(wave)))
        for lowered in np.arange(0, 8, 0.25):
            row = allowed.floor + (allowed.cap - allowed.floor) * expit(heights - lowered)[allowed.blocks]
            if _is_allowed(view, row):
                break
        rows.append(row)
    return view.conform(np.broadcast_to(rows, (len(view.microgrids), view.periods)))


def prices_near(view: DsoView, prices: Vector, distance: float) -> Vector:
    """Each price moved at random, by about this share of the cap. One that would leave its range moves inwards."""
    cells = view.price_cells
    moves = view.rng.normal(0, distance * view.price_cap.max(), cells.max() + 1)[cells]
    moved = prices + moves
    return view.conform(np.where(view.clip(moved) == moved, moved, prices - moves))


def leanings(view: DsoView, prices: Vector) -> Vector:
    """Where to ask for the most (1) or the least (-1): a block's periods tie, and so does spilling at no price."""
    has_blocks = view.allowed.block_count < view.periods
    return np.where(prices == 0, 1.0, view.rng.choice([-1.0, 1.0], prices.shape) * (has_blocks or (prices == 0).any()))


def _is_allowed(view: DsoView, row: Vector) -> bool:
    return bool((view.allowed.rows @ row <= view.allowed.limits + PRICE_TOLERANCE / 10).all())


class StepSearch:
    """Narrows down the price at which a supply starts, until an offer at that price is a tie for the microgrid.

    It *fans* prices across the range, a different one in each period, and keeps the part that accounts for the reply.
    """

    def __init__(self, microgrid: int, sketch: Sketch, supply: Guess, price: float, periods: Indices, doubt: float):
        self.microgrid, self.guess, self._sketch, self._periods = microgrid, price, sketch, periods
        self.low, self.high, self._size_mw = price - doubt, price + doubt, float(np.mean(supply["size_mw"]))
        self._first_ends = {self.low, self.high}
        self._spill = 0.5 * ("ramp_mw" in supply.numbers)
        self.is_open = True

    @property
    def price(self) -> float:
        return (self.low + self.high) / 2

    @property
    def is_exact(self) -> bool:
        """A step beyond the first range draws the search to that end, at which no price is ever offered."""
        return self.high - self.low <= _PINNED * self.high and self._first_ends.isdisjoint((self.low, self.high))

    @property
    def stake(self) -> float:
        """In proportion to the money that the doubt may cost."""
        return (self.high - self.low) * self._size_mw * len(self._periods)

    def fan(self, view: DsoView) -> Vector:
        """The other periods are cheap, so that an average cap leaves room."""
        allowed, rng = view.allowed, view.rng
        lifts = 0.02 * (1 + rng.random(allowed.block_count))[allowed.blocks]
        row, blocks = allowed.lowest + lifts * (allowed.cap - allowed.lowest), []
        for block in np.unique(allowed.blocks[self._periods]):
            if _is_allowed(view, raised := np.where(allowed.blocks == block, np.minimum(self.high, allowed.cap), row)):
                row = raised
                blocks.append(block)
        self._edges = np.linspace(self.low, self.high, len(blocks) + 2)
        self._is_fanned = np.isin(allowed.blocks, blocks)
        for block, price in zip(blocks, rng.permutation(self._edges[1:-1]), strict=True):
            row[allowed.blocks == block] = price
        return allowed.clip(row)

    def narrow(self, prices: Vector, exchange_mw: Vector) -> None:
        """A step that is higher than guessed gives the reply that the guessed one would to lower prices."""
        edges, width = self._edges, self.high - self.low
        shifts = (edges[:-1] + edges[1:]) / 2 - self.guess
        errors_mw = np.array([self._sketch.error_mw(prices - by * self._is_fanned, exchange_mw).sum() for by in shifts])
        if errors_mw.min() >= errors_mw.max() / 2:  # no part stands out, so the step is not there
            self.is_open = False
            return
        same_mw = max(0.05 * self._size_mw, SAME_MW)
        likely = np.flatnonzero(errors_mw <= errors_mw.min() + same_mw)
        # Under a ramp, a generator answers the mean of neighbouring prices, which may lie inside the next part.
        low, high = np.interp([likely[0] - self._spill, likely[-1] + 1 + self._spill], range(len(edges)), edges)
        # If a part at either end is best and still wrong, the model's errors may have misled an earlier fan.
        beyond = _WIDENING * width * (errors_mw.min() > same_mw)
        self.low = float(low - beyond * (likely[0] == 0))
        self.high = float(high + beyond * (likely[-1] == len(errors_mw) - 1))
        self.is_open = edges[1] - edges[0] > FOUND * self.high and self.high - self.low < _LEAST_NARROWING * width


def find_steps(record: Record, searches: Sequence[StepSearch], rounds: int) -> Generator[Offers, Round, None]:
    """Each group of microgrids that share their prices has one search in a round: the one with most at stake."""
    view = record.view
    for _ in range(rounds):
        prices, chosen = random_prices(view), []
        for group in record.groups:
            if waiting := [search for search in searches if search.is_open and search.microgrid in group]:
                chosen.append(max(waiting, key=lambda search: search.stake))
                prices[group] = chosen[-1].fan(view)
        if not chosen:
            return
        exchange_mw = yield from record.play(prices)
        for search in chosen:
            search.narrow(record.prices[-1][search.microgrid], exchange_mw[0, search.microgrid])
