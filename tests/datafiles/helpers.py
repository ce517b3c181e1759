import pytest

from pytest_faultseed import datafiles
from pytest_faultseed.estimators import growth


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return datafiles.read(content, "data.csv", datafiles.Options(**options))


def seen(content, **options):
    """The form, the duration, and each time with the failures up to it, all in one list."""
    reading = read(content, **options)
    observed = [number for point in growth(reading.log).observed for number in point]
    return [reading.form, reading.log.duration, *observed]


def at(form, times, totals=None, duration=None):
    points = zip(times, totals or range(1, len(times) + 1), strict=True)
    return pytest.approx([form, duration or times[-1], *(number for point in points for number in point)])
