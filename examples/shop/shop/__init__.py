"""Prices, stock and delivery for a small web shop. Amounts are in cents."""
