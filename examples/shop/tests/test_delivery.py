from datetime import date

import pytest
from shop.delivery import arrival, fee


@pytest.mark.parametrize(("grams", "expected"), [(500, 490), (1000, 490), (1001, 610), (3200, 850)])
def test_fee_by_weight(grams, expected):
    assert fee(2000, grams) == expected


def test_large_baskets_travel_free():
    assert fee(5000, 3200) == 0


def test_express_is_never_free():
    assert fee(5000, 500, express=True) == 980


def test_arrival_within_the_week():
    assert arrival(date(2024, 3, 4)) == date(2024, 3, 6)


def test_arrival_over_a_weekend():
    assert arrival(date(2024, 3, 8)) == date(2024, 3, 12)
