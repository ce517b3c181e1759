import pytest
from shop.stock import OutOfStock, Stock


@pytest.fixture
def stock():
    stock = Stock()
    stock.receive("tea", 5)
    stock.receive("mug", 2)
    return stock


def test_deliveries_add_up(stock):
    stock.receive("tea", 1)
    assert stock.count("tea") == 6
    assert stock.count("jam") == 0


def test_taking_the_last_one(stock):
    stock.take("mug", 2)
    assert stock.count("mug") == 0


def test_taking_too_many(stock):
    with pytest.raises(OutOfStock):
        stock.take("mug", 3)


def test_low_products_are_reordered(stock):
    assert stock.to_reorder() == ["mug"]


def test_sold_out_products_are_reordered(stock):
    stock.take("tea", 5)
    assert stock.to_reorder() == ["mug", "tea"]
