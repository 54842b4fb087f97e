"""Small charts, as the geometry that a template turns into SVG."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

_LEFT, _RIGHT, _TOP, _BOTTOM = 42, 310, 8, 128  # of the plot, in a picture of 320 by 150


@dataclass(frozen=True)
class Series:
    label: str
    kind: str  # a class of the style sheet
    values: Sequence[float | None]


@dataclass(frozen=True)
class Chart:
    title: str
    lines: list[tuple[Series, str]]  # each with its points
    dots: list[tuple[str, float, float]]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]

    @property
    def legend(self) -> dict[str, str]:
        return {series.label: series.kind for series, _ in self.lines if series.label}

    @property
    def words(self) -> str:
        """For a screen reader."""
        named = (series for series, _ in self.lines if series.label)
        told = (f"{s.label}: {', '.join(f'{v:.3g}' for v in s.values if v is not None)}" for s in named)
        return f"{self.title}. {'; '.join(told)}"


def by_block(title: str, step_hours: float, *series: Series) -> Chart:
    count = len(series[0].values)
    edges, y, y_ticks = [_LEFT + (_RIGHT - _LEFT) * n / count for n in range(count + 1)], *_scale(series)
    lines = [
        (
            one,
            " ".join(
                f"{x:.1f},{y(v):.1f}" for n, v in enumerate(one.values) if v is not None for x in edges[n : n + 2]
            ),
        )
        for one in series
    ]
    every = -(-count // 6)
    ticks = [(x, f"{n * step_hours:.3g}{' h' * (n == 0)}") for n, x in enumerate(edges) if n % every == 0]
    return Chart(title, lines, [], ticks, y_ticks)


def by_day(title: str, *series: Series) -> Chart:
    count, (y, y_ticks) = len(series[0].values), _scale([*series, Series("", "", [100])])
    places = [_LEFT + (_RIGHT - _LEFT) * (n + 0.5) / count for n in range(count)]
    points = [[(x, y(v)) for x, v in zip(places, one.values, strict=True) if v is not None] for one in series]
    lines = [(one, " ".join(f"{x:.1f},{y:.1f}" for x, y in own)) for one, own in zip(series, points, strict=True)]
    dots = [(one.kind, *point) for one, own in zip(series, points, strict=True) for point in own]
    ticks = [(x, f"{'day ' * (n == 0)}{n + 1}") for n, x in enumerate(places) if n % -(-count // 7) == 0]
    return Chart(title, lines, dots, ticks, y_ticks)


def _scale(series: Sequence[Series]) -> tuple[Callable[[float], float], list[tuple[float, str]]]:
    values = [0.0, *(round(value, 6) for one in series for value in one.values if value is not None)]
    rough = (max(values) - min(values)) / 4 or 0.25
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 2.5, 5, 10) if power * factor >= rough)
    low = math.floor(min(values) / step)
    high = max(math.ceil(max(values) / step), low + 1)

    def y(value: float) -> float:
        return float(_BOTTOM - (_BOTTOM - _TOP) * (value / step - low) / (high - low))

    return y, [(y(n * step), f"{n * step:,g}") for n in range(low, high + 1)]
