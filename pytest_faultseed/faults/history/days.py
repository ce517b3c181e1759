"""Days in UTC, to and from git's Unix seconds."""

from __future__ import annotations

import time
from datetime import date, datetime, timezone


def day_of(seconds: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(seconds))


def end_of(day: date | None) -> float | None:
    if day is None:
        return None
    return max(0.0, datetime(day.year, day.month, day.day, 23, 59, 59, tzinfo=timezone.utc).timestamp())
