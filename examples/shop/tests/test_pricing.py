import pytest
from shop.pricing import Line, as_text, gross_price, net_price, percent_of, total


@pytest.mark.parametrize(("amount", "percent", "expected"), [(1000, 19, 190), (50, 1, 1), (49, 1, 0)])
def test_percent_rounds_halves_up(amount, percent, expected):
    assert percent_of(amount, percent) == expected


@pytest.mark.parametrize(("quantity", "expected"), [(1, 200), (9, 1800), (10, 1700), (20, 3400)])
def test_bulk_discount(quantity, expected):
    assert net_price(Line(200, quantity)) == expected


def test_tax_depends_on_the_category():
    assert gross_price(Line(1000)) == 1190
    assert gross_price(Line(1000, category="food")) == 1070


def test_total_with_a_voucher():
    assert total([Line(1000), Line(100, 2, "food")], voucher=400) == 1004


def test_text():
    assert as_text(1250) == "12.50 EUR"
