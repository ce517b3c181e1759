"""What test runners add to the name of a test, and is no part of it."""

from __future__ import annotations

import re
from functools import lru_cache

# unittest describes a subtest as `test_a [message] (i=1)`, with either part, or as `test_a (<subtest>)`.
_SUBTEST = re.compile(r"([^\s\[]*\.(?:test\w*|runTest)) (?:\[|\(\w+=|\(<subtest>\))")
# Under --dist loadgroup, xdist up to 3.8 writes `test_a[case]@group`. A case may have an @ of its own.
_GROUP = re.compile(r"([^\[]*?\.test\w*)@|([^\[]*\[.*\])@[^\]]*$|([^\[]*\.\w+)@[^.\s\[]*$", re.DOTALL)


@lru_cache(maxsize=2**16)
def whole_test(dotted: str) -> str:
    """`module.Class.test_a` from that name with a subtest or an xdist group after it."""
    match = _SUBTEST.match(dotted) or ("@" in dotted and _GROUP.match(dotted))
    return next(filter(None, match.groups())) if match else dotted
