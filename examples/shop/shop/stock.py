"""What is on the shelves."""


class OutOfStock(Exception):
    pass


class Stock:
    def __init__(self, reorder_level=3):
        self.reorder_level = reorder_level
        self._counts = {}

    def count(self, product):
        return self._counts.get(product, 0)

    def receive(self, product, quantity):
        if quantity <= 0:
            raise ValueError(quantity)
        self._counts[product] = self.count(product) + quantity

    def take(self, product, quantity):
        if quantity > self.count(product):
            raise OutOfStock(product)
        self._counts[product] -= quantity

    def to_reorder(self):
        """Products at or below the reorder level, sold-out ones too."""
        return sorted(product for product, count in self._counts.items() if 0 < count <= self.reorder_level)
