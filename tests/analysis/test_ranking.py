"""The order of the undetected seeds, and the test that is named for each."""

from dataclasses import replace

import pytest

from pytest_faultseed.analysis.ranking import NearestTests, ranked
from pytest_faultseed.record.run import History, PastFix, Repair, RunRecord, Seed, SuiteTest, Trial
from pytest_faultseed.reports import render

CART = """\
__all__ = ["Cart"]


def ship(weight):
    return weight * 2


class Cart:
    def label(self):
        return "item"

    @cached
    def total(self):
        def net(price):
            return price - 1
        if self.closed:
            raise ValueError("closed cart")
        return net(self.price) + 5
"""


def missed(text, original, operator="operator", path="cart.py", **changes):
    before = text[: text.index(original)]
    line, column = before.count("\n") + 1, len(before.rpartition("\n")[2])
    seed = Seed(original, path, (line, column), (line, column + len(original)), original, "~", operator)
    return Trial(seed, "missed", **changes)


def cart_run(history=None):
    trials = (
        missed(CART, '"Cart"', "string.wrap"),
        missed(CART, "weight * 2"),
        missed(CART, '"item"', "string.upper"),
        missed(CART, '"closed cart"', "string.wrap"),
        missed(CART, "5", "number"),
        missed(CART, "price - 1"),
    )
    return RunRecord(1, seeds=trials, sources={"cart.py": CART}, history=history)


def repaired(*lines):
    return History(9, repairs=tuple(Repair(str(n), (("cart.py", line),)) for n, line in enumerate(lines)))


def order(record):
    return [(gap.part.name, gap.fixes, gap.minor) for gap in ranked(record)]


def test_logic_comes_first_by_past_fixes_then_constants_and_minor_edits_last():
    record = cart_run(repaired(5, 10, 10, 10, 12, 18))
    assert order(record) == [
        ("Cart.total", 2, None),
        ("ship", 1, None),
        ("Cart.total", 2, None),
        ("Cart.label", 3, None),
        ("Cart.total", 2, "a message"),
        ("__all__", 0, "__all__"),
    ]
    assert [gap.trial.seed.id for gap in ranked(record)[:3]] == ["price - 1", "weight * 2", "5"]
    assert order(cart_run(repaired(5)))[0] == ("ship", 1, None)


def test_an_older_run_file_goes_by_its_tested_fixes():
    history = History(9, (PastFix("a" * 40, "Fix", 0, "cart.py", 5),))
    assert order(cart_run(history))[0] == ("ship", 1, None)


def test_the_summary_says_why_and_offers_no_minor_edit():
    record = cart_run(repaired(12, 18))
    short, long = render(record, "term", verbose=True), render(record, "term-missing")
    assert "Cart.total, fixed twice before" in short
    assert "__all__" not in short and "closed cart" not in short
    assert "only __all__" in long and "Cart.total, only a message" in long


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("__all__ += [HERE]", "__all__"),
        ("__version__ = (1, HERE)", "a version or a credit"),
        ("def __repr__(self): return HERE", "__repr__"),
        ("self.logger.debug('x', HERE)", "logging"),
        ("warnings.warn('x', stacklevel=HERE)", "a message"),
        ("raise KeyError(f'no {HERE}')", "a message"),
        ("raise AttributeError(HERE)", "a message"),
        ("raise StopIteration(HERE)", None),
        ("add(help='how HERE')", "a message"),
        ("assert a, HERE", "a message"),
        ("cast(HERE, a)", "a type hint"),
        ("if sys.version_info >= HERE: pass", "code for another Python or platform"),
        ("if os.name == 'posix': run(HERE)", None),
        ("cast(int, HERE)", None),
        ("assert HERE, 'no a'", None),
        ("raise Exit('no way', code=HERE)", None),
        ("math.log(HERE)", None),
        ("version = parse(HERE)", None),
        ("run('select HERE from a where it is set')", None),
        ("def report(self): return HERE", None),
        ("é = 'é'; __all__ = [HERE]", "__all__"),
    ],
)
def test_which_edits_are_minor(text, kind):
    (gap,) = ranked(RunRecord(1, seeds=(missed(text, "HERE"),), sources={"cart.py": text}))
    assert gap.minor == kind


def test_a_branch_that_is_never_run_here_is_for_another_platform():
    text = "if WIN:\n    run(HERE)\n"
    trial = replace(missed(text, "HERE"), status="unreached")
    assert "platform" in ranked(RunRecord(1, seeds=(trial,), sources={"cart.py": text}))[0].minor


@pytest.mark.parametrize(
    ("reached_by", "expected"),
    [(((0, 5),), "test_cart.py::test_total"), (((0, 3),), "test_cart.py::test_label"), ((), None)],
)
def test_the_nearest_test_runs_the_code_passes_and_is_named_most_like_it(reached_by, expected):
    names = ["api.py::test_order", "cart.py::test_label", "cart.py::test_total_red", "cart.py::test_total[1]"]
    tests = [SuiteTest(f"test_{name}", "failed" if "red" in name else "passed", 0) for name in [*names, "z"]]
    trial = missed(CART, "price - 1", reached_by=reached_by)
    record = RunRecord(1, tuple(tests), (trial,), sources={"cart.py": CART})
    assert NearestTests(record).to(ranked(record)[0].part, reached_by) == expected
