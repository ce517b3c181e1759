"""Estimate the real faults left in a code base by seeding known ones. The library is `estimators`.

PYTEST_DONT_REWRITE: trials import this package before pytest starts, which pytest would warn about.
"""
