"""An electrolyser, a tank and a fuel cell."""

from typing import Self

import pyomo.environ as pyo
from pydantic import Field, model_validator

from market.devices.base import Block, Part, Store
from market.devices.storage import add_level, check_levels
from market.spec import Efficiency, NonNegative, Positive, Spec


class Hydrogen(Spec):
    tank_min_kg: NonNegative = Field(0.0, description="Lowest level of the tank.")
    tank_max_kg: NonNegative = Field(description="Highest level of the tank.")
    initial_kg: NonNegative | None = Field(
        None, description="Level before the first period and after the last; the minimum if left out."
    )
    electrolyser_mw: NonNegative = Field(description="Most power that the electrolyser draws.")
    electrolyser_efficiency: Efficiency = Field(description="Hydrogen energy out for each MWh in.")
    fuel_cell_mw: NonNegative = Field(description="Most power that the fuel cell gives.")
    fuel_cell_efficiency: Efficiency = Field(description="Power out for each MWh of hydrogen in.")
    lhv_mwh_per_kg: Positive = Field(0.033, description="Lower heating value of hydrogen.")

    @property
    def _start_kg(self) -> float:
        return self.tank_min_kg if self.initial_kg is None else self.initial_kg

    @model_validator(mode="after")
    def _check_tank(self) -> Self:
        check_levels(
            ("tank_min_kg", self.tank_min_kg),
            ("initial_kg", self._start_kg),
            ("tank_max_kg", self.tank_max_kg),
        )
        return self

    def build(self, block: Block, periods: range, step_hours: float) -> Part:
        made_kg_per_mwh = self.electrolyser_efficiency / self.lhv_mwh_per_kg
        burnt_kg_per_mwh = 1 / (self.fuel_cell_efficiency * self.lhv_mwh_per_kg)
        block.electrolyser_mw = pyo.Var(periods, bounds=(0, self.electrolyser_mw))
        block.fuel_cell_mw = pyo.Var(periods, bounds=(0, self.fuel_cell_mw))
        drawn_mw, given_mw = list(block.electrolyser_mw.values()), list(block.fuel_cell_mw.values())
        inflow_kg = [step_hours * (made_kg_per_mwh * drawn_mw[t] - burnt_kg_per_mwh * given_mw[t]) for t in periods]
        tank_kg, balance = add_level(block, "tank_kg", inflow_kg, self.tank_min_kg, self._start_kg, self.tank_max_kg)
        return Part(
            supply_mw=[given_mw[t] - drawn_mw[t] for t in periods],
            columns={"electrolyser_mw": drawn_mw, "fuel_cell_mw": given_mw, "tank_kg": tank_kg},
            store=Store(tank_kg, balance, made_kg_per_mwh, round_trip=made_kg_per_mwh / burnt_kg_per_mwh),
        )
