"""The names and help of pytest's options. This loads in every pytest run, so it imports nothing."""

# name: (metavar, help). No metavar makes a switch.
SETTINGS = {
    "source": ("PATH_OR_PACKAGE", "code to seed; repeatable (default: discovered)"),
    "exclude": ("GLOB", "paths not to seed; repeatable"),
    "exclude-operators": ("NAME", "operators not to seed with; repeatable"),
    "exclude-lines": ("REGEX", "lines not to seed, such as logging calls; repeatable"),
    "random-state": ("INT", "fixes the draw (default: a hash of the sources and tests)"),
    "hits": ("N|all", "stop watching a seed after N failing tests (default: 5)"),
    "jobs": ("N|auto", "seeds to run at once (default: auto, one per core)"),
    "isolation": ("auto|fresh", "fresh: a new interpreter and the whole suite for each seed"),
    "confine": ("auto|required|off", "required: refuse to seed unless the kernel confines the seeded code"),
    "writable": ("PATH", "one more place where seeded code may write; repeatable"),
    "connect": (
        "ADDRESS|none",
        "one more HOST:PORT or socket path that seeded code may reach; repeatable. "
        "none: not even what the tests contact with no seed",
    ),
    "reset": ("COMMAND", "puts the tests' servers back after seeded code has used one, and at the end"),
    "timeout": ("SECONDS", "limit for one test under a seed (default: from the test's own time)"),
    "budget": ("SECONDS", "start no further seed after this long"),
    "verify": (
        "SHARE",
        "try this share of the seeds again, one by one with plain pytest, and report disagreement",
    ),
    "reuse": ("auto|off", "start from what earlier runs learnt about the same seeds (default: auto)"),
    "method": ("NAME", "the estimator behind --faultseed-fail-over (default: exact)"),
    "confidence": ("LEVEL", "two-sided confidence of the limits (default: 0.95)"),
    "theta": ("X|LOW:HIGH", "how easily tests find a real fault, relative to a seed (default: 0.5:1)"),
    "baseline": ("RUN_JSON|off", "also retry that run's detected seeds, and fail if one is now undetected"),
    "fail-under": ("PERCENT|off", "fail when a smaller share of the seeds is detected"),
    "max-remaining": ("X|off", "fail when the upper limit on remaining real faults is above X"),
    "fail-over": ("X", "the same for the estimate from this run's faults and the ledger's alone"),
    "report": (
        "TYPE[:DEST]",
        "term, term-missing, json, html, markdown, markdown-append, stryker, sarif or github; repeatable",
    ),
    "record": (None, "add this run's real faults to the ledger; works without --faultseed"),
    "ledger": ("PATH", "the record of real faults (default: .faultseed/ledger.jsonl)"),
    "history": ("auto|off", "count past fixes in git; off goes by the size of the code (default: auto)"),
    "history-pattern": ("REGEX", "commit subjects that mark a fix"),
    "history-horizon": ("YEARS", "how far ahead the forecast looks (default: 3)"),
    "past": ("N|all", "undo the N newest past fixes, and try each as a seed; works without --faultseed"),
    "diff": ("REF", "seed only lines changed since the merge base with REF"),
    "shard": ("K/N", "run part K of N of the same draw"),
}
REPEATABLE = frozenset(
    {"source", "exclude", "exclude-operators", "exclude-lines", "writable", "connect", "report"}
)
PATHS = frozenset({"source", "exclude", "writable", "connect", "baseline", "ledger", "report"})
GATES = ("baseline", "fail-under", "max-remaining", "fail-over")

TRIAL_PLUGIN = "faultseed-trial"  # registered in the pytest runs that we start ourselves


def destination(name: str) -> str:
    """Return the ini key of a setting, which is also its attribute among pytest's options."""
    return "faultseed_" + name.replace("-", "_")
