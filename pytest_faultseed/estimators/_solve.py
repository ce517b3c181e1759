"""Roots in one variable. Importing scipy.optimize would cost every plugin run more than half a second."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

LARGEST = 1e15  # floats count exactly up to about here; what lies beyond is called unbounded


def root(function: Callable[[float], float], low: float, high: float, tolerance: float = 1e-12) -> float:
    """Find a root between two points of opposite sign, by the method of Chandrupatla (1997)."""
    a, b = low, high
    fa, fb = function(a), function(b)
    share = 0.5
    while fa != 0 and fb != 0:
        x = a + share * (b - a)
        fx = function(x)
        if (fx > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = x, fx
        least = (tolerance + 1e-13 * abs(a)) / max(abs(b - a), 1e-300)
        if least >= 0.5:
            break
        place, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
        share = 0.5
        if rise * rise < place and (1 - rise) * (1 - rise) < 1 - place:  # an inverse parabola fits
            share = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        share = min(1 - least, max(least, share))
    return a if abs(fa) < abs(fb) else b


def falls_to_zero(
    function: Callable[[float], float], start: float = 0.0, step: float = 1.0, tolerance: float = 1e-12
) -> float:
    """Find where a falling function reaches 0 from `start` on. That may be `start` itself, or infinity."""
    remembered = cache(function)  # `root` starts from two points that were tried here
    if remembered(start) <= 0:
        return start
    low = start
    while low < LARGEST:
        high = min(low + step, LARGEST)
        if remembered(high) <= 0:
            return root(remembered, low, high, tolerance)
        low, step = high, step * 4
    return math.inf
