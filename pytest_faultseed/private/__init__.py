"""Every use of a private name of CPython, coverage or pytest. tests/test_private.py is their contract."""
