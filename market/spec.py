"""The base class and the field types of every validated input."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Self, TypeAlias
from zoneinfo import available_timezones

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, computed_field, model_validator

from h2market.market.errors import suggest
from h2market.market.spec_help import describe_fields

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# Pyomo is untyped; these names say what is meant.
Block: TypeAlias = Any
Expression: TypeAlias = Any


@dataclass(frozen=True)
class Bounds:
    """A range for each of some numbers: a program's variables, its duals, or the prices."""

    lower: Vector
    upper: Vector

    def __and__(self, other: "Bounds") -> "Bounds":
        return Bounds(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))

    @property
    def is_finite(self) -> Mask:
        return np.isfinite(self.lower) & np.isfinite(self.upper)


# Beyond this, the solver's tolerances are lost in rounding.
LARGEST_NUMBER = 1e9


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}.")
    return value


def _check_size(value: float) -> float:
    if abs(value) > LARGEST_NUMBER:
        raise ValueError(f"{value:g} is too large to solve reliably. Keep it within {LARGEST_NUMBER:g}.")
    return value


def _check_efficiency(value: float) -> float:
    if not 0 < value <= 1:
        mend = f"For {value:g}%, write {value / 100:g}." if 1 < value <= 100 else "Write 47% as 0.47."
        raise ValueError(f"{value:g} is not a fraction above 0 and at most 1. {mend}")
    return value


def _check_name(value: str) -> str:
    name = value.strip()
    if not name or any(character < " " for character in name):
        raise ValueError("must be one line of text that is not empty.")
    return name


def _check_timezone(name: str) -> str:
    zones = {zone.lower(): zone for zone in _zones()}
    if name.lower() not in zones:
        mend = suggest(name, zones.values())
        mend = mend if mend.startswith("Did") else "Use a name such as 'America/Los_Angeles'."
        raise ValueError(f"'{name}' is not a time zone. {mend}")
    return zones[name.lower()]


_zones = cache(available_timezones)

Timezone = Annotated[str, AfterValidator(_check_timezone)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_refuse_boolean), AfterValidator(_check_size)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Efficiency = Annotated[Number, AfterValidator(_check_efficiency)]
Count = Annotated[int, BeforeValidator(_refuse_boolean), Field(ge=1)]
Name = Annotated[str, AfterValidator(_check_name)]


def added(default: Any, **options: Any) -> Any:
    """A field that format 1 did not have at first.

    While it has its default it is not written, so a case that does not use it keeps its text, and with it the
    fingerprint by which an unfinished run knows it.
    """
    return Field(default, exclude_if=lambda value: value == default, **options)


class Spec(BaseModel):
    """A frozen input that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True, coerce_numbers_to_str=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        describe_fields(cls)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in keys and key not in cls.model_fields:
                    raise ValueError(f"'{key}' is not a known key. {suggest(str(key), keys)}")
        return given

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed, validated again."""
        return self.model_validate({**dict(self), **changes})


# A case names a user's class only by its kind, so that opening a case never runs code.
_KINDS: dict[str, list[type["Named"]]] = {}


class Named(Spec):
    """An input of which users define their own kinds. The name of its class is its `kind`."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _KINDS.setdefault(cls.__name__, []).append(cls)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def kind(self) -> str:
        return type(self).__name__

    @classmethod
    def of_kind(cls, given: object, what: str) -> object:
        """From its keys in a case. Of two classes with one name, the later is meant."""
        if not isinstance(given, dict):
            return given
        keys = dict(given)
        kind = keys.pop("kind", None)
        for known in reversed(_KINDS.get(str(kind), [])):
            if issubclass(known, cls) and known is not cls:
                return known.model_validate(keys)
        raise ValueError(
            f"kind: {kind!r} is not a loaded {what}. Name its class as kind, and load the file that defines it: "
            "h2market --plugin FILE.py COMMAND, or import it in Python."
        )


def frozen_vector(values: Any) -> Vector:
    """A copy that cannot be changed, safe to hand to another agent."""
    vector = np.array(values, dtype=float)
    vector.flags.writeable = False
    return vector
