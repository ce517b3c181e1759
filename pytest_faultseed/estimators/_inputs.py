"""Checks of the arguments that many functions share. Each raises ValueError."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

Theta = float | tuple[float, float]


def _as_float(value: Any) -> float:
    try:
        return math.nan if isinstance(value, str | bytes | bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def positive(value: Any, name: str) -> float:
    if not 0 < _as_float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, got {value!r}")
    return float(value)


def not_negative(value: float, name: str) -> float:
    if not 0 <= _as_float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number, 0 or more, got {value!r}")
    return float(value)


def fraction(value: float, name: str) -> float:
    if not 0 < _as_float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95, got {value!r}")
    return float(value)


def whole(value: int, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= value <= 10**12:
        raise ValueError(f"{name} must be a whole number from {least} to 10**12, got {value!r}")
    return int(value)


def tail_of(confidence: float) -> float:
    """The chance that is left beyond each of the two limits."""
    return (1 - fraction(confidence, "confidence")) / 2


@dataclass(frozen=True, slots=True)
class ThetaRange:
    low: float
    high: float

    @classmethod
    def of(cls, theta: Any) -> ThetaRange:
        try:
            low, high = (theta, theta) if isinstance(theta, str | bytes) else theta
        except TypeError:
            low = high = theta
        except ValueError:
            raise ValueError(f"theta must be a number or a pair (low, high), got {theta!r}") from None
        if positive(low, "theta") > positive(high, "theta"):
            raise ValueError(f"theta must be (low, high), the smaller first, got {theta!r}")
        return cls(float(low), float(high))

    @property
    def middle(self) -> float:
        return self.low if self.low == self.high else math.sqrt(self.low) * math.sqrt(self.high)
