"""Every use of a private name of CPython, coverage, pytest or its plugins. tests/private/ checks them."""
