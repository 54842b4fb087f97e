"""The public interface. What is not exported here may change between releases."""

from agents.messages import Offer, Reply, Round
from agents.strategy import DsoStrategy, DsoView, MicrogridStrategy, MicrogridView
from market.case import Case, Data, Market, Microgrid
from market.devices.generator import Generator
from market.devices.hydrogen import Hydrogen
from market.errors import H2MarketError, InfeasibleError, InputError, StrategyError
from market.feeder import Line, Network
from market.scenario import Scenario
from simulation.api import clear, compare, run
from simulation.files.case_file import example_case, load_case
from simulation.files.scenario_file import load_scenarios
from simulation.results.comparison import Comparison
from simulation.results.result import Result

__all__ = [
    "Case",
    "Comparison",
    "Data",
    "DsoStrategy",
    "DsoView",
    "Generator",
    "H2MarketError",
    "Hydrogen",
    "InfeasibleError",
    "InputError",
    "Line",
    "Market",
    "Microgrid",
    "MicrogridStrategy",
    "MicrogridView",
    "Network",
    "Offer",
    "Reply",
    "Result",
    "Round",
    "Scenario",
    "StrategyError",
    "clear",
    "compare",
    "example_case",
    "load_case",
    "load_scenarios",
    "run",
]
