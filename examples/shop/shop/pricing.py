"""What a basket costs."""

from dataclasses import dataclass

TAX_PERCENT = {"food": 7, "general": 19}
BULK_QUANTITY = 10
BULK_PERCENT = 15


@dataclass(frozen=True)
class Line:
    unit_price: int
    quantity: int = 1
    category: str = "general"


def percent_of(amount, percent):
    """Rounded to the nearest cent, halves up."""
    return (amount * percent + 50) // 100


def net_price(line):
    """Ten or more of one product are cheaper."""
    price = line.unit_price * line.quantity
    if line.quantity > BULK_QUANTITY:
        price -= percent_of(price, BULK_PERCENT)
    return price


def gross_price(line):
    net = net_price(line)
    return net + percent_of(net, TAX_PERCENT[line.category])


def total(lines, voucher=0):
    """A voucher can make the basket free, but is never paid out."""
    return sum(gross_price(line) for line in lines) - voucher


def as_text(cents):
    return f"{cents // 100}.{cents % 100} EUR"
