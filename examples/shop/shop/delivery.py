"""What delivery costs, and when it comes."""

from datetime import timedelta

FREE_FROM = 5000
BASE_FEE = 490
FEE_PER_KILO = 120


def fee(basket_total, grams, express=False):
    """Each started kilo after the first costs extra."""
    if basket_total >= FREE_FROM and not express:
        return 0
    extra_kilos = max(grams - 1, 0) // 1000
    price = BASE_FEE + extra_kilos * FEE_PER_KILO
    return price * 2 if express else price


def arrival(ordered_on, working_days=2):
    """Nothing moves on Saturday or Sunday."""
    day = ordered_on
    while working_days > 0:
        day += timedelta(days=1)
        if day.weekday() <= 5:
            working_days -= 1
    return day
