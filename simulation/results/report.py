"""report.html: one file that reads offline."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

from simulation.results import wording

if TYPE_CHECKING:
    from simulation.results.comparison import Comparison


def write(comparison: "Comparison", images: Sequence[Path], path: Path) -> None:
    pages = Environment(loader=PackageLoader("simulation.results"), autoescape=True, undefined=StrictUndefined)
    exact = comparison["exact"]
    scores, costs = wording.by_method(comparison)
    page = pages.get_template("report.html").render(
        exact=exact,
        results=comparison.results,
        source=wording.data_source(exact),
        findings=wording.findings(comparison),
        notes=wording.notes(*comparison.results.values()),
        scores=scores,
        costs=costs,
        gains=comparison.gains,
        images={image.stem: base64.b64encode(image.read_bytes()).decode() for image in images},
        wording=wording,
    )
    path.write_text(page, encoding="utf-8")
