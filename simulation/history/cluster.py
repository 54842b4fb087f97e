"""k-means from whole days to a few weighted ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score
from threadpoolctl import threadpool_limits

from market.case import Data
from market.errors import InputError
from market.scenario import Scenario
from market.spec import Indices, Vector
from simulation.history.read import History, whole_days


@dataclass(frozen=True)
class Clustering:
    scenarios: tuple[Scenario, ...]
    days: int
    quality: pd.DataFrame  # inertia and silhouette, for each k that was tried
    notes: list[str]


def cluster(
    history: History,
    data: Data,
    step_hours: float,
    seed: int,
    own_columns: Mapping[str, bool] | None = None,
    survey_k: bool = False,
) -> Clustering:
    """Scenarios are numbered from the highest mean load down. `survey_k` also scores the other k up to 10."""
    days = whole_days(history, step_hours)
    load_mw, peak_mw = days.values["load_mw"], history.series["load_mw"].max()
    shapes = {
        "load_mw": load_mw * (data.peak_load_mw / peak_mw if data.peak_load_mw and peak_mw else 1),
        "wind_pu": days.values["wind_mw"] / _base_mw(history, "wind", data.wind_capacity_mw),
        "solar_pu": days.values["solar_mw"] / _base_mw(history, "solar", data.solar_capacity_mw),
    }
    own = {
        name: days.values[name] / ((history.series[name].max() or 1) if is_share else 1)
        for name, is_share in (own_columns or {}).items()
    }
    # As shares of their peaks, the series are on one scale.
    scaled = {name: values / (values.max() or 1) for name, values in (shapes | own).items()}
    if data.clustering == "joint":
        features = {"joint": np.hstack(list(scaled.values()))}
    else:
        features = {
            name: values
            for name, values in scaled.items()
            if name == "load_mw" or (name in shapes and np.ptp(values, axis=0).any())
        }
    most = min(len(np.unique(values, axis=0)) for values in features.values())
    if data.clusters > most:
        raise InputError(
            f"{history.source}: {data.clusters} clusters need that many different whole days, and it has {most}. "
            "Lower clusters, or give a longer history."
        )

    quality, labels = [], {}
    for k in sorted({data.clusters, *(range(2, min(10, most) + 1) if survey_k else ())}):
        for name, values in features.items():
            found, inertia, silhouette = _k_means(values, k, seed, order_by=scaled.get(name, scaled["load_mw"]))
            quality.append({"clusters": k, "series": name, "inertia": inertia, "silhouette": silhouette})
            if k == data.clusters:
                labels[name] = found
    by_load = next(iter(labels.values()))

    def means(series: Mapping[str, Vector], n: int) -> dict[str, Any]:
        """Each series over the days of its n-th cluster, or of load's if it has none."""
        return {
            name: values[labels.get(name, by_load) == n].mean(axis=0).clip(max=values.max()).tolist()
            for name, values in series.items()
        }

    common = shapes | {"wholesale_price": days.values["wholesale_price"]}
    shares = [float(np.mean([found == n for found in labels.values()])) for n in range(data.clusters)]
    scenarios = tuple(
        Scenario(name=str(n + 1), probability=share, columns=means(own, n), **means(common, n))
        for n, share in enumerate(shares)
    )
    return Clustering(scenarios, len(days.dates), pd.DataFrame(quality), days.notes)


def _base_mw(history: History, source: str, capacity_mw: float | None) -> float:
    peak_mw = float(history.series[f"{source}_mw"].max())
    if capacity_mw and capacity_mw < peak_mw:
        raise InputError(
            f"{history.source}: {source}_mw reaches {peak_mw:g}, above {source}_capacity_mw ({capacity_mw:g}). "
            "Raise the capacity, or leave it out."
        )
    return capacity_mw or peak_mw or 1.0


def _k_means(features: Vector, k: int, seed: int, order_by: Vector) -> tuple[Indices, float, float | None]:
    with threadpool_limits(1):  # k-means repeats exactly only on one thread
        fitted = KMeans(k, n_init=20, random_state=seed).fit(features)
        silhouette = float(silhouette_score(features, fitted.labels_)) if 1 < k < len(features) else None
    means = [order_by[fitted.labels_ == n].mean() for n in range(k)]
    rank = np.argsort(np.argsort(np.negative(means), kind="stable"))
    return rank[fitted.labels_], float(fitted.inertia_), silhouette
