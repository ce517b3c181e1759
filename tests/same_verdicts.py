"""Fails unless two run files have the same seeds, verdicts and hits: python -m tests.same_verdicts A B"""

import json
import sys
from pathlib import Path


def verdicts(file):
    seeds = json.loads(Path(file).read_text(encoding="utf-8"))["seeds"]
    return [(seed["id"], seed["status"], seed["hits"], seed["confirmed"]) for seed in seeds]


if __name__ == "__main__":
    expected, found = map(verdicts, sys.argv[1:])
    statuses = {status for _, status, _, _ in found}
    if "detected" not in statuses or "unmeasured" in statuses or found != expected:
        sys.exit(
            f"{len(found)} seeds, of which these are new: {[one for one in found if one not in expected]}"
        )
    print(f"the same {len(found)} verdicts")
