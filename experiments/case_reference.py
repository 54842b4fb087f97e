"""Write the case reference from the schema.

python -m experiments.case_reference > docs/case.md
"""

from pydantic import BaseModel

from h2market import (
    Battery,
    Case,
    Data,
    FixedLoad,
    Generator,
    Hydrogen,
    HydrogenSales,
    Line,
    Market,
    Microgrid,
    Network,
    Tariff,
)

TABLES: dict[str, type[BaseModel]] = {
    "The top level": Case,
    "`[market]`": Market,
    "`[data]`": Data,
    "`[[microgrid]]`": Microgrid,
    "`[[microgrid.generator]]`": Generator,
    "`[microgrid.hydrogen]`": Hydrogen,
    "`[microgrid.hydrogen.sales]`": HydrogenSales,
    "`[microgrid.battery]`": Battery,
    "`[tariff]`": Tariff,
    "`[network]`": Network,
    "`[[network.line]]`": Line,
    "`[[network.load]]`": FixedLoad,
}
OPENING = """\
# The case file

<!-- Written by experiments/case_reference.py. -->

`h2market init DIR` writes a commented case to edit. Paths are relative to the file. The optional `format = 1` at its
top is the version of this layout. Each table is also a frozen Python class, whose `replace(...)` gives a checked copy
with some values changed. The classes take the same keys, and also the names in brackets.

`[network]` may also take `file`, to [read the feeder](feeders.md#feeders-from-other-tools) from
pandapower or MATPOWER."""


def page() -> str:
    lines = [OPENING]
    for title, kind in TABLES.items():
        lines += ["", f"## {title}: `{kind.__name__}`", "", "| Key | Default | Meaning |", "|---|---|---|"]
        for name, field in kind.model_fields.items():
            key = f"`{field.alias}` (`{name}`)" if field.alias else f"`{name}`"
            plain = isinstance(field.default, str | int | float)
            default = "required" if field.is_required() else f"`{str(field.default).lower()}`" if plain else "none"
            lines.append(f"| {key} | {default} | {field.description} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page())
