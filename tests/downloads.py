"""The files that the manual's examples start from: invented numbers, in the publishers' layouts."""

import pandas as pd

from tests.simulation.histories import history_table


def write_all(folder):
    table = history_table("2021-06-01", days=7, zone="America/Los_Angeles")
    table = table.assign(
        load_mw=3000 * table.load_mw, solar_mw=[500 * (8 < int(t[11:13]) < 16) for t in table.timestamp]
    )
    table.to_csv(folder / "history.csv", index=False)
    starts = pd.DatetimeIndex(pd.to_datetime(table.timestamp, utc=True))
    ends = starts + pd.Timedelta(hours=1)

    def long(name, label, series, **common):
        parts = [pd.DataFrame({**common, label: key, **values}) for key, values in series.items()]
        pd.concat(parts).to_csv(folder / name, index=False)

    eia = {"period": ends.strftime("%Y-%m-%dT%H"), "respondent": "CISO", "value-units": "megawatthours"}
    long("eia_demand.csv", "type", {"D": {"value": table.load_mw}, "DF": {"value": table.load_mw + 9}}, **eia)
    long("eia_fuels.csv", "fueltype", {"SUN": {"value": table.solar_mw}, "WND": {"value": table.wind_mw}}, **eia)
    oasis = {"INTERVALSTARTTIME_GMT": starts.strftime("%Y-%m-%dT%H:00:00-00:00"), "NODE": "TH_SP15_GEN-APND"}
    long("oasis.zip", "LMP_TYPE", {"LMP": {"MW": table.wholesale_price}, "MCC": {"MW": table.wind_mw}}, **oasis)

    form = "%d.%m.%Y %H:%M"
    ranges = starts.tz_convert("America/Los_Angeles").strftime(f"{form} - ") + ends.tz_convert(
        "America/Los_Angeles"
    ).strftime(form)
    for name, columns in {
        "entsoe_prices.csv": {"Day-ahead Price [EUR/MWh]": table.wholesale_price},
        "entsoe_load.csv": {"Day-ahead Total Load Forecast [MW]": 1, "Actual Total Load [MW]": table.load_mw},
        "entsoe_generation.csv": {
            "Solar [MW]": table.solar_mw,
            "Wind Onshore [MW]": table.wind_mw,
            "Wind Offshore [MW]": 5,
        },
    }.items():
        pd.DataFrame({"MTU (CET/CEST)": ranges, **columns}).to_csv(folder / name, index=False)
