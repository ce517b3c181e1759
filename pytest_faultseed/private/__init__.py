"""Every use of a private name of CPython, coverage or pytest. tests/private/ is their contract."""
