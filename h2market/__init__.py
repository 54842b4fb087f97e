"""The public interface. What is not exported here may change between releases."""

from agents.messages import Offer, Reply, Round
from agents.strategy import DsoStrategy, DsoView, MicrogridStrategy, MicrogridView
from market.case import Case, Data, Market, Microgrid
from market.devices.base import Part
from market.devices.battery import Battery
from market.devices.custom import Device
from market.devices.generator import Generator
from market.devices.hydrogen import Hydrogen
from market.devices.hydrogen_sales import HydrogenSales
from market.devices.storage import add_store
from market.errors import H2MarketError, InfeasibleError, InputError, StrategyError
from market.feeder import FixedLoad, Line, Network
from market.scenario import Scenario
from market.tariff import Tariff
from simulation.api import clear, compare, run
from simulation.daily.run import simulate
from simulation.files.case_file import example_case, load_case
from simulation.files.scenario_file import load_scenarios
from simulation.grid.ac_check import check_ac
from simulation.grid.read import read_feeder
from simulation.history.importing import Imported, import_series
from simulation.results.comparison import Comparison
from simulation.results.result import Result
from simulation.results.simulation import Simulation
from simulation.results.stored import load_results, report
from simulation.results.sweep import Sweep
from simulation.sweeps.run import sweep

__all__ = [
    "Battery",
    "Case",
    "Comparison",
    "Data",
    "Device",
    "DsoStrategy",
    "DsoView",
    "FixedLoad",
    "Generator",
    "H2MarketError",
    "Hydrogen",
    "HydrogenSales",
    "Imported",
    "InfeasibleError",
    "InputError",
    "Line",
    "Market",
    "Microgrid",
    "MicrogridStrategy",
    "MicrogridView",
    "Network",
    "Offer",
    "Part",
    "Reply",
    "Result",
    "Round",
    "Scenario",
    "Simulation",
    "StrategyError",
    "Sweep",
    "Tariff",
    "add_store",
    "check_ac",
    "clear",
    "compare",
    "example_case",
    "import_series",
    "load_case",
    "load_results",
    "load_scenarios",
    "read_feeder",
    "report",
    "run",
    "simulate",
    "sweep",
]
