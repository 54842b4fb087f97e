"""The figures. Each function returns a matplotlib figure, and none touches pyplot's global state."""

from simulation.results.figures.comparisons import comparison, convergence
from simulation.results.figures.days import gap_and_rounds, price_map, running_profit, tank_levels
from simulation.results.figures.feeder import feeder
from simulation.results.figures.results import dispatch, money, prices, scenarios, tanks
from simulation.results.figures.style import png
from simulation.results.figures.sweeps import sweep

__all__ = [
    "comparison", "convergence", "dispatch", "feeder", "gap_and_rounds", "money", "png", "price_map", "prices",
    "running_profit", "scenarios", "sweep", "tank_levels", "tanks",
]  # fmt: skip
