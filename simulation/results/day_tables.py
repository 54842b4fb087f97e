"""A finished day as rows of the result's tables."""

import pandas as pd

from h2market.market.accounts.outcome import gap_percent
from h2market.market.case.case import DSO_NAME
from h2market.simulation.engine.daily.day import Day
from h2market.simulation.inputs.scenario_file import scenario_table
from h2market.simulation.results.tables import dispatch_table, dso_table, ledger_table

Check = tuple[float, str | None]  # the exact method's planned profit and its status


def tables(day: Day, check: Check) -> dict[str, pd.DataFrame]:
    """Without the running totals, which need the days before."""
    real, delivered, agreed, (exact_profit, exact_status) = day.real, day.delivered, day.agreed, check
    step_hours, planned_mw = real.case.market.step_hours, agreed.planned_mw
    hours = real.scenario.clock(step_hours).hours
    date, operator = real.scenario.name, delivered.accounts[DSO_NAME]
    series = {
        name: {
            "price": delivered.prices[name],
            "exchange_mw": delivered.exchange_mw[name],
            "hour": hours,
            "planned_mw": planned_mw[name],
            "ordered_cut_mw": delivered.cut_mw[name],
            **follower.model.columns(delivered.dispatch[name]),
        }
        for name, follower in real.followers.items()
    }
    row = {
        "date": date,
        "profit": delivered.profit,
        "exact_profit": exact_profit,
        "rounds": day.rounds,
        "planned_profit": agreed.profit,
        "gap_percent": gap_percent(exact_profit, agreed.profit),
        "running_profit": None,
        "revenue": operator.revenue,
        "cost": operator.cost,
        "status": agreed.status.value,
        "exact_status": exact_status,
        "forecast": day.forecast_kind,
        "periods": real.scenario.periods,
        "imbalance_mwh": delivered.imbalance_mwh,
        "imbalance_cost": operator.costs["imbalance_cost"],
        "shed_mwh": delivered.shed_mwh,
        "turned_down_mwh": delivered.turned_down_mwh,
        "shedding_cost": operator.costs["shedding_cost"],
        "overload_mw": delivered.overload_mw,
        "max_regret": agreed.max_regret,
        "max_violation": max(f.program.violation(delivered.dispatch[name]) for name, f in real.followers.items()),
    }
    return {
        "scenarios": scenario_table([real.scenario], step_hours),
        "dso_dispatch": dso_table(date, delivered.dso_columns),
        "dispatch": dispatch_table(date, series),
        "ledger": ledger_table(date, real.scenario.probability, delivered.accounts),
        "days": pd.DataFrame([row]),
    }


def with_running_totals(tables: dict[str, pd.DataFrame], day: Day) -> dict[str, pd.DataFrame]:
    running = pd.DataFrame(state["running"] for state in day.states.values()).add_prefix("running_")
    days = tables["days"].assign(running_profit=day.states[DSO_NAME]["running"]["profit"])
    return tables | {"ledger": tables["ledger"].join(running), "days": days}
