"""One method's result over all scenarios."""

import math
import platform
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import pandas as pd

from market.case import DSO_NAME, Case, Data
from market.dso import Dso, Schedules
from market.outcome import Status
from market.power_flow import PowerFlow
from simulation.files.case_file import case_text
from simulation.files.scenario_file import scenario_table
from simulation.files.table import write_table
from simulation.inputs import Inputs
from simulation.methods import Cleared, Method
from simulation.results.feeder_tables import flow_table, voltage_table
from simulation.results.folder import RESULT_FORMAT, replacing_folder, write_json

_LIBRARIES = ("h2market", "pyomo", "highspy", "mesa", "scikit-learn", "numpy", "scipy", "pandas")
_COST_KINDS = ["wholesale_cost", "purchase_cost", "generation_cost", "lost_load_cost"]


class Result:
    """The tables are those of the result folder; docs/reference.md describes their columns."""

    def __init__(self, inputs: Inputs, method: Method, seed: int, cleared: Sequence[Cleared]) -> None:
        self._inputs, self._method, self._seed = inputs, method, seed
        self._cleared = list(zip(inputs.scenarios, cleared, strict=True))
        self.seconds = sum(one.seconds for one in cleared)

    @property
    def case(self) -> Case:
        return self._inputs.case

    @property
    def method(self) -> str:
        return self._method.name

    @property
    def status(self) -> str:
        """The worst status of any scenario."""
        return max((one.outcome.status for _, one in self._cleared), key=list(Status).index).value

    @property
    def expected_profit(self) -> float:
        """The DSO's. NaN if a limit is broken, since that profit cannot be earned."""
        if self.status == Status.INFEASIBLE:
            return math.nan
        return math.fsum(s.probability * one.outcome.accounts[DSO_NAME].profit for s, one in self._cleared)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return {
            "format": RESULT_FORMAT,
            "case": self.case.name,
            "method": self.method,
            "status": self.status,
            "expected_profit": None if math.isnan(self.expected_profit) else self.expected_profit,
            "certificate": self._certificate(),
            "settings": self._method.settings,
            "data": self._inputs.origin,
            "notes": [*self._inputs.notes, *self._method.notes],
            "seed": self._seed,
            "versions": {"python": platform.python_version()} | {name: _version(name) for name in _LIBRARIES},
            "scenarios": [_scenario_entry(s.name, s.probability, one) for s, one in self._cleared],
        }

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """The DSO's money in each scenario."""
        return pd.DataFrame(self.summary["scenarios"]).drop(columns="certificate")

    @cached_property
    def scenario_data(self) -> pd.DataFrame:
        return scenario_table(self._inputs.scenarios)

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        frames = [
            pd.DataFrame(
                {"scenario": scenario.name, "period": range(scenario.periods), "microgrid": name}
                | {"price": one.outcome.prices[name], "exchange_mw": one.outcome.exchange_mw[name] + 0.0}
                | dict(columns)
            )
            for scenario, one in self._cleared
            for name, columns in one.outcome.columns.items()
        ]
        return pd.concat(frames, ignore_index=True).fillna(0.0)

    @cached_property
    def ledger(self) -> pd.DataFrame:
        rows = pd.DataFrame(
            {"scenario": scenario.name, "agent": agent, "probability": scenario.probability}
            | dict.fromkeys(_COST_KINDS, 0.0)
            | {**account.costs, **account.revenues, "co2_t": account.co2_t}
            | {"cost": account.cost, "revenue": account.revenue, "profit": account.profit}
            for scenario, one in self._cleared
            for agent, account in one.outcome.accounts.items()
        )
        totals = ["co2_t", "cost", "revenue", "profit"]
        return rows[[*rows.columns.drop(totals), *totals]].fillna(0.0)

    @cached_property
    def expected_ledger(self) -> pd.DataFrame:
        """The ledger averaged over the scenarios, with a row for each agent."""
        amounts = self.ledger.drop(columns=["scenario", "agent", "probability"])
        return amounts.mul(self.ledger["probability"], axis=0).groupby(self.ledger["agent"], sort=False).sum()

    @cached_property
    def flows(self) -> pd.DataFrame:
        """What each line carries away from the substation, by the linear model."""
        return self._on_feeder(flow_table)

    @cached_property
    def voltages(self) -> pd.DataFrame:
        """Each bus's voltage by the linear model. Empty unless the feeder has a `base_kv`."""
        return self._on_feeder(voltage_table) if self.case.feeder.base_kv else pd.DataFrame()

    @cached_property
    def rounds(self) -> pd.DataFrame:
        """Each agent's money in each round. Empty unless the method is iterative."""
        return self._transcripts("rounds")

    @cached_property
    def offers(self) -> pd.DataFrame:
        """Every offer and reply. Empty unless the method is iterative."""
        return self._transcripts("offers")

    @property
    def verdict(self) -> str:
        """What may be claimed of this result, in a sentence or two."""
        status, certificate, settings = (Status(self.status), self.summary["certificate"], self._method.settings)
        scenario, one = next(pair for pair in self._cleared if pair[1].outcome.status == status)
        if status == Status.INFEASIBLE:
            broken = f"in scenario '{scenario.name}', {one.outcome.overload}"
            if one.transcript:
                return (
                    f"The strategy '{settings['strategy']}' found nothing feasible in {one.transcript.count} of its "
                    f"{settings['max_rounds']} rounds: "
                    f"at best, {broken}. Allow more rounds, try another strategy, or check the case with exact."
                )
            return f"A flat price of {settings['price']:g} cannot keep the limits: {broken}. Try another --price."
        if status == Status.TIME_LIMIT:
            return (
                "The time limit was reached, so this is the best answer found and not a proven optimum. "
                f"No prices earn more than {certificate['bound']:,.2f} USD."
            )
        if status == Status.UNCERTIFIED:
            return f"The solver's answer for scenario '{scenario.name}' failed its checks. Do not rely on it."
        if status == Status.OPTIMAL:
            if self.method == "central":
                return "This dispatch has the least total cost, and passed the certificate."
            return f"The optimum is proven to a relative gap of {settings['gap']:g}, and passed the certificate."
        opening = {
            Status.CONVERGED: "The strategy stopped by its own rule, and every limit is kept.",
            Status.ROUND_LIMIT: "The rounds ran out, and the best round that keeps every limit was settled.",
            Status.FEASIBLE: "Every limit is kept.",
        }[status]
        regret = f" A microgrid could have saved up to {certificate['max_regret']:,.2f} USD at these prices."
        return opening + ("" if certificate["passed"] else regret)

    def save(self, out: str | Path) -> None:
        """Write the result folder. It may replace an earlier result, but nothing else."""
        with replacing_folder(out) as draft:
            self._write(draft)

    def _write(self, folder: Path) -> None:
        from simulation.results import feeder_plot, plots  # matplotlib is slow to import

        figures = {"prices": plots.prices({self.method: self}), "dispatch": plots.dispatch(self)}
        if self.method == "iterative":
            figures["convergence"] = plots.convergence({self._method.settings["strategy"]: self})
        if self.case.network:
            figures["feeder"] = feeder_plot.feeder(self)
        self._write_tables(folder)
        plots.save_all(figures, folder)

    def _write_tables(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        write_json(self.summary, folder / "summary.json")
        data = Data(scenarios=Path("scenarios.csv"), synthetic=self._inputs.origin["synthetic"])
        (folder / "case.toml").write_text(case_text(self.case.replace(data=data)), encoding="utf-8")
        tables = {"scenarios": self.scenario_data, "dispatch": self.dispatch, "ledger": self.ledger}
        tables |= {"flows": self.flows, "voltages": self.voltages, "rounds": self.rounds, "offers": self.offers}
        for name, table in tables.items():
            if not table.empty:
                write_table(table, folder / f"{name}.csv")

    def _on_feeder(self, table: Callable[[PowerFlow, Schedules], pd.DataFrame]) -> pd.DataFrame:
        return _by_scenario(
            {s.name: table(Dso.of(self.case, s).power_flow, one.outcome.exchange_mw) for s, one in self._cleared}
        )

    def _transcripts(self, table: str) -> pd.DataFrame:
        return _by_scenario({s.name: getattr(one.transcript, table) for s, one in self._cleared if one.transcript})

    def _certificate(self) -> dict[str, Any]:
        """The worst of each check, and the expectation of each sum of money."""
        each = [(s.probability, asdict(one.outcome.certificate)) for s, one in self._cleared]
        joined: dict[str, Any] = {"passed": all(checks["passed"] for _, checks in each)}
        for key in ("max_regret", "max_violation", "pessimistic_overload_mw"):
            joined[key] = max(checks[key] for _, checks in each)
        for key in ("recomputed_profit", "bound", "pessimistic_profit"):
            known = each[0][1][key] is not None
            joined[key] = math.fsum(weight * checks[key] for weight, checks in each) if known else None
        return joined


def _scenario_entry(name: str, probability: float, cleared: Cleared) -> dict[str, Any]:
    outcome = cleared.outcome
    account = outcome.accounts[DSO_NAME]
    entry = {"scenario": name, "probability": probability, "status": outcome.status.value}
    entry |= {"profit": account.profit, "revenue": account.revenue, "cost": account.cost}
    if outcome.certificate.bound is not None:
        entry["bound"] = outcome.certificate.bound
    if cleared.transcript:
        entry |= {"rounds": cleared.transcript.count, "settled_round": cleared.transcript.settled}
    return entry | {"certificate": asdict(outcome.certificate)}


def _by_scenario(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if not frames:
        return pd.DataFrame()
    return pd.concat(frames, names=["scenario"]).reset_index("scenario").reset_index(drop=True)


def _version(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:  # run from a checkout that was never installed
        return None
