"""Estimate the real faults left in a code base by seeding known ones. The library is `estimators`.

PYTEST_DONT_REWRITE: trials import this package before pytest starts, which pytest would warn about.
"""

# pytest rewrites a plugin's modules, and so ignores the bytecode that pip compiled. That adds 0.3 s to a run
# that cannot cache. This private name is not in `private`, which would itself be loaded the slow way.
getattr(getattr(__spec__, "loader", None), "_must_rewrite", set()).discard(__name__)
