from dataclasses import replace

import pytest

from pytest_faultseed.analysis.estimates import analyse
from pytest_faultseed.common import InputError
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import Fault, from_spans, to_spans
from tests.reports.helpers import full_run, make_past, make_run, split


def merge(records):
    return analyse(runfile.merge(records))


def named(shards):
    return [(f"{number}.json", shard) for number, shard in enumerate(shards, 1)]


@pytest.mark.parametrize("total", [1, 3, 60])
def test_shards_in_any_order_give_the_single_run(total):
    assert merge(named(split(full_run(), total))[::-1]) == full_run()


def test_past_faults_merge_in_their_order_and_only_from_one_history():
    record = make_run(past_faults=make_past(), past=11)
    assert merge(named(split(record, 3))[::-1]) == record
    first, second = split(record, 2)
    for spoilt, message in [
        (replace(second, past_faults=second.past_faults[1:]), "lacks some of its share of the past faults"),
        (replace(second, past_faults=first.past_faults[1:]), "their histories differ"),
        (scoped(past=0)(replace(second, past_faults=())), "each shard needs the full git history"),
    ]:
        with pytest.raises(InputError, match=message):
            merge(named([first, spoilt]))


def test_hits_follow_their_tests_when_a_shard_ran_them_in_another_order():
    record = make_run()
    first, second = split(record, 2)

    def mirrored(indexes):
        return tuple(sorted(len(record.tests) - 1 - index for index in indexes))

    second = replace(
        second,
        tests=second.tests[::-1],
        seeds=tuple(
            replace(
                trial, hits=mirrored(trial.hits), reached_by=to_spans(mirrored(from_spans(trial.reached_by)))
            )
            for trial in second.seeds
        ),
        faults=tuple(replace(f, id=f"other{f.id}", hits=mirrored(f.hits)) for f in second.faults),
    )
    merged = merge(named([first, second]))
    assert replace(merged, notes=()) == record
    assert "different orders" in merged.notes[0]


def test_a_fault_that_one_shard_met_is_counted_and_noted():
    first, second = split(make_run(), 2)
    tests = (replace(second.tests[0], outcome="failed"), *second.tests[1:])
    second = replace(second, tests=tests, faults=(*second.faults, Fault("new", (tests[0].id,), (0,))))
    merged = merge(named([first, second]))
    assert (merged.estimate.found, merged.tests[0].outcome) == (4, "failed")
    assert "did not all find the same" in merged.notes[0]


def scoped(**changes):
    return lambda shard: replace(shard, scope=replace(shard.scope, **changes))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (scoped(shard=(1, 2)), "shard 1/2 is repeated: 1.json and 2.json"),
        (scoped(shard=None), "2.json is not a shard"),
        (scoped(tree="tree-2"), "different trees"),
        (scoped(partial=True), "2.json is partial"),
        (scoped(diff="main"), "different settings of diff"),
        (scoped(drawn=51), "different numbers of seeds"),
        (lambda shard: replace(shard, seeds=shard.seeds[1:]), "it has 24 of its 25 seeds"),
        (lambda shard: replace(shard, stopped="No tests."), "measured nothing. No tests."),
        (lambda shard: replace(shard, random_state=8), "different random states: 7 and 8"),
        (lambda shard: replace(shard, settings=replace(shard.settings, hits=1)), "settings of hits"),
        (lambda shard: replace(shard, tests=shard.tests[:-1]), "different tests, such as .*test_39"),
        (lambda shard: replace(shard, seeds=make_run().seeds[:25]), "in more than one shard"),
    ],
)
def test_shards_that_do_not_belong_together_are_refused(spoil, message):
    first, second = split(make_run(), 2)
    with pytest.raises(InputError, match=message):
        merge(named([first, spoil(second)]))


def test_a_ledger_that_one_shard_could_not_read_stays_marked():
    first, second = split(make_run(), 2)
    assert merge(named([first, scoped(ledger_incomplete=True)(second)])).scope.ledger_incomplete


def test_missing_shards_are_named():
    with pytest.raises(InputError, match=r"missing: 2/4, 4/4\. "):
        merge(named(split(make_run(), 4)[::2]))
