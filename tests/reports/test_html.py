from dataclasses import replace

import pytest

from pytest_faultseed.record.run import RunRecord, Seed, Trial, from_spans
from pytest_faultseed.reports import render
from tests.reports.helpers import full_run, hostile_run, make_history, make_past, make_run


def places(page):
    return page.locator(".seed .place").all_text_contents()


def test_the_estimate_comes_first_and_then_the_rest(open_page):
    record = full_run()
    page = open_page(render(record, "html"))
    hero = page.locator(".hero").inner_text()
    assert f"95% limits 0 to {record.overall.upper}" in hero
    assert "Gate FAILED" in hero and "Gate passed" in hero
    order = page.locator("main > section").evaluate_all("all => all.map(section => section.id)")
    assert order == [
        "estimate",
        "first",
        "plots",
        "faults",
        "detection",
        "undetected",
        "unmeasured",
        "methods",
        "other",
    ]
    assert "Fix total 10" in page.inner_text("#faults")
    assert "for each 10 caught" in page.inner_text("#other")
    assert page.locator("#plots svg").count() == 4
    outside = """all => all.filter(mark => {
        const box = mark.getBBox();
        return box.x < 0 || box.y < 0 || box.x + box.width > 420 || box.y + box.height > 240;
    }).length"""
    assert page.locator("svg :is(rect, polyline, circle)").evaluate_all(outside) == 0


def test_unguarded_fixes_follow_the_estimate_and_open_as_diffs(open_page):
    page = open_page(render(make_run(history=make_history(), past_faults=make_past()), "html"))
    order = page.locator("main > section").evaluate_all("all => all.map(section => section.id)")
    assert order[:3] == ["estimate", "unguarded", "first"]
    second = page.locator(".fix").nth(1)
    assert second.locator("ins").is_hidden()
    second.locator("summary").click()
    assert second.locator("ins").inner_text() == "    price = int(price)"
    assert "8 of 10 past faults put back" in page.locator("#plots figure").last.inner_text()
    assert "covers only the sample of 10 past faults" in page.inner_text("#past")


def test_the_plots_hold_the_runs_numbers(open_page):
    record = make_run(history=make_history())
    page = open_page(render(record, "html"))
    hints = page.locator("svg title").all_text_contents()
    assert f"theta 0.5: at most {record.overall.upper}" in hints
    assert "1: 3 real" in hints
    assert f"5+: {sum(len(trial.hits) == 5 for trial in record.seeds)} seeded" in hints
    assert page.locator("figure").first.locator("rect.real").count() == record.overall.upper + 1 > 20


def test_a_seed_is_a_diff_with_all_the_tests_that_missed_it(open_page):
    record = make_run()
    trial = max((t for t in record.seeds if t.status == "missed"), key=lambda t: len(t.reached_by))
    page = open_page(render(record, "html"))
    page.fill("#search", trial.seed.id)
    assert page.locator(".seed del").all_text_contents() == ["    return price + tax"]
    assert page.locator(".seed ins").all_text_contents() == [f"    return {trial.seed.replacement}"]
    page.click(".seed summary")
    page.locator(".seed li").nth(3).wait_for()
    expected = [record.tests[index].id for index in from_spans(trial.reached_by)]
    assert page.locator(".seed li").all_text_contents() == expected


def test_only_the_changed_line_of_a_long_statement_is_marked(open_page):
    seed = Seed(
        "1", "a.py", (1, 4), (4, 1), "f(\r\n  a,\r\n  b,\r\n)", "f(\r\n  a,\r\n  None,\r\n)", "argument"
    )
    record = RunRecord(1, seeds=(Trial(seed, "missed"),), sources={"a.py": f"x = {seed.original}\r\n"})
    lines = open_page(render(record, "html")).locator(".diff > *")
    assert lines.evaluate_all("all => all.map(e => `${e.localName} ${e.dataset.line} ${e.textContent}`)") == [
        "div 1 x = f(",
        "div 2   a,",
        "del 3   b,",
        "ins 3   None,",
        "div 4 )",
    ]


def test_five_thousand_seeds_can_be_paged_filtered_and_sorted(open_page):
    record = make_run(1000, 3000, 1000, files=40)
    page = open_page(render(record, "html"))
    assert len(places(page)) == 100
    page.click("#more")
    assert page.inner_text("#shown") == "200 shown, 4000 of 4000 match"
    page.select_option("#path", "src/shop/part7.py")
    page.select_option("#status", "unreached")
    wanted = [t.seed for t in record.seeds if t.status == "unreached" and t.seed.path.endswith("part7.py")]
    assert places(page) == [f"{seed.path}:{seed.start[0]}" for seed in wanted]
    assert page.is_hidden("#more")
    page.select_option("#status", "missed")
    page.select_option("#order", "tests")
    reach = [int(text.split()[0]) for text in page.locator(".seed summary").all_text_contents()]
    assert reach == sorted(reach, reverse=True) != sorted(reach)
    table = page.locator("table.sortable").first
    for descending in (False, True):
        table.get_by_role("button", name="missed").click()
        missed = list(map(int, table.locator("td:nth-child(4)").all_text_contents()))
        assert missed == sorted(missed, reverse=descending)


def test_users_text_stays_text(open_page):
    elements = "all => all.map(element => element.localName)"
    plain = open_page(render(hostile_run("as unparsable as'"), "html"))
    page = open_page(render(hostile_run(), "html"))
    outside_diffs = [each.locator(":not(.diff *)").evaluate_all(elements) for each in (page, plain)]
    assert outside_diffs[0] == outside_diffs[1]
    assert set(page.locator(".diff *").evaluate_all(elements)) == {"del", "ins"}
    page.click(".seed summary")
    page.locator(".seed li").nth(4).wait_for()
    assert page.locator(".seed li").last.text_content().startswith('</script><img src=x onerror="')
    page.select_option("#path", index=1)
    assert len(places(page)) == 2  # as lost, and as undetected
    assert page.evaluate("window.hacked") is None


@pytest.mark.parametrize(("scheme", "is_dark"), [("light", False), ("dark", True)])
def test_it_fits_a_phone_in_both_themes(open_page, scheme, is_dark):
    record = replace(hostile_run("long_name" * 30), hit_rates=make_run().hit_rates)
    page = open_page(render(record, "html"), viewport={"width": 320, "height": 640}, color_scheme=scheme)
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    red = page.evaluate("Number(getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0])")
    assert (red < 128) == is_dark


def test_every_seed_is_there_when_scripts_are_blocked(open_page):
    page = open_page(render(make_run(missed=150), "html"), java_script_enabled=False)
    assert len(places(page)) == 153
    assert page.is_hidden("#controls")
