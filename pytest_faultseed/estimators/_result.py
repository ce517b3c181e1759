"""What the methods return and raise."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import final

from ._inputs import ThetaRange


class NotApplicable(ValueError):
    """The log lacks what the method needs. The message says what."""


@final
@dataclass(frozen=True, slots=True)
class Estimate:
    """One method's answer. Figures that are unbounded are `math.inf`.

    Attributes:
        method, confidence, theta: what was asked for; theta as (low, high).
        found: real faults detected.
        remaining: real faults not yet detected.
        lower, upper: two-sided limits on `remaining`.
        std_error: of `remaining` and `total` alike; None where the data gives none.
        notes: sentences on why a figure is unbounded or should not be trusted.
    """

    method: str
    confidence: float
    theta: tuple[float, float]
    found: int
    remaining: float
    lower: float
    upper: float
    std_error: float | None
    notes: tuple[str, ...]

    @property
    def total(self) -> float:
        """Real faults at the start of testing."""
        return self.found + self.remaining


@dataclass(frozen=True, slots=True)
class Answer:
    """The part of an `Estimate` that a method works out."""

    remaining: float
    lower: float = 0.0
    upper: float = math.inf
    std_error: float | None = None
    notes: tuple[str, ...] = ()


def across(thetas: ThetaRange, answer_at: Callable[[float], Answer]) -> Answer:
    """The estimate in the middle of a range of theta, with limits wide enough for all of it."""
    points = dict.fromkeys([thetas.middle, thetas.low, thetas.high])
    answers = [answer_at(min(max(theta, 1e-100), 1e100)) for theta in points]  # so that squares stay finite
    return replace(
        answers[0],
        lower=min(answer.lower for answer in answers),
        upper=max(answer.upper for answer in answers),
        notes=tuple(dict.fromkeys(note for answer in answers for note in answer.notes)),
    )
