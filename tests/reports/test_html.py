import re
from dataclasses import replace

import pytest

from pytest_faultseed.record.run import RunRecord, Seed, Trial, from_spans
from pytest_faultseed.reports import render
from tests.reports.helpers import full_run, hostile_run, make_history, make_past, make_run, second_run


def places(page):
    return page.locator("#undetected .title").all_text_contents()


def test_the_estimate_comes_first_and_then_the_rest(open_page):
    record = full_run()
    page = open_page(render(record, "html"))
    hero = page.locator(".hero").inner_text()
    assert f"95% limits 0 to {record.overall.upper}" in hero
    assert "Gate FAILED" in hero and "Gate passed" in hero
    order = page.locator("main > section").evaluate_all("all => all.map(section => section.id)")
    assert order[:5] == ["estimate", "faults", "undetected", "plots", "detection"]
    page.click("#fixes summary")
    assert "Fix total 0" in page.inner_text("#fixes")
    assert "for each 10 caught" in page.inner_text("#other")
    assert page.locator("#plots svg").count() == 4
    outside = """all => all.filter(mark => {
        const box = mark.getBBox();
        return box.x < 0 || box.y < 0 || box.x + box.width > 420 || box.y + box.height > 240;
    }).length"""
    assert page.locator("svg :is(rect, polyline, circle)").evaluate_all(outside) == 0


def test_past_fixes_say_how_many_were_tried_which_are_guarded_and_which_side_is_the_bug(open_page):
    page = open_page(render(make_run(history=make_history(), past_faults=make_past()), "html"))
    assert "10 of 22 past fixes tried" in page.inner_text("#estimate")
    fix = page.locator("#unguarded .item").nth(1)
    assert fix.locator("ins").inner_text() == "    price = int(price)"
    assert fix.locator(".new").inner_text() == "+ the bug, put back"
    assert page.locator("#unguarded .badge").all_text_contents() == ["unguarded"] * 2
    assert page.locator("#guarded .badge").all_text_contents() == ["caught"] * 8
    assert "8 of 10 past faults put back" in page.locator("#plots figure").last.inner_text()
    assert "covers only the sample of 10 past faults" in page.text_content("#past")


def test_every_card_has_a_command_and_a_test_or_says_that_none_runs_it(open_page):
    page = open_page(render(second_run(), "html"))
    cards = page.locator("#undetected .item").all_inner_texts()
    assert len(cards) == 6
    for card in cards:
        assert re.search(r"faultseed show (\w+) > \1.patch && git apply \1.patch && pytest", card)
        assert ("Nearest test: tests/" in card) != ("No test runs this code" in card)
    assert page.inner_text("#about") == "Run on 2026-01-09 10:30 UTC, commit c0ffeec0ff"


def test_a_link_opens_its_seed_and_back_restores_the_view(open_page):
    page = open_page(render(make_run(missed=60), "html"))
    first_view = places(page)
    page.locator("#search").press_sequentially("total_20")
    found = places(page)
    assert found and found[-1] not in first_view and page.is_hidden("#plots")
    link = page.locator("#undetected a.id").last
    name = link.get_attribute("href")
    link.click()
    page.wait_for_selector(f"{name}.target")
    assert page.input_value("#search") == "" and page.is_visible("#plots")
    page.go_back()
    page.wait_for_selector("body.searching")
    assert (page.input_value("#search"), places(page)) == ("total_20", found)
    page.go_back()
    page.wait_for_selector("body:not(.searching)")
    assert places(page) == first_view
    sent = open_page(render(make_run(missed=60), "html"), fragment=name)
    assert 0 <= sent.locator(name).bounding_box()["y"] < 5


def test_the_plots_hold_the_runs_numbers(open_page):
    record = make_run(history=make_history())
    page = open_page(render(record, "html"))
    hints = page.locator("svg title").all_text_contents()
    assert f"theta 0.5: at most {record.overall.upper}" in hints
    assert "1: 3 real" in hints
    assert set(hints) == set(page.locator("figure li").all_text_contents())
    first = page.locator("figure").first.text_content()
    assert f"upper limit {record.overall.upper}" in first and f"limits 0 to {record.overall.upper}" in first
    assert f"5+: {sum(len(trial.hits) == 5 for trial in record.seeds)} seeded" in hints
    assert page.locator("figure").first.locator("rect.real").count() == record.overall.upper + 1 > 20


def test_a_seed_is_a_diff_with_all_the_tests_that_missed_it(open_page):
    record = make_run()
    trial = max((t for t in record.seeds if t.status == "missed"), key=lambda t: len(t.reached_by))
    page = open_page(render(record, "html"))
    page.fill("#search", trial.seed.id)
    assert page.locator("#undetected del").all_text_contents() == ["    return price + tax"]
    assert page.locator("#undetected ins").all_text_contents() == [f"    return {trial.seed.replacement}"]
    page.click("#undetected summary")
    page.locator("#undetected li").nth(3).wait_for()
    expected = [record.tests[index].id for index in from_spans(trial.reached_by)]
    assert page.locator("#undetected li").all_text_contents() == expected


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
    assert len(places(page)) == 10
    page.click("#undetected .more")
    assert page.inner_text("#undetected .more") == "Show more (30 of 4000 shown)"
    page.select_option("#path", "src/shop/part7.py")
    page.select_option("#status", "unreached")
    page.select_option("#order", "place")
    while page.is_visible("#undetected .more"):
        page.click("#undetected .more")
    wanted = [t.seed for t in record.seeds if t.status == "unreached" and t.seed.path.endswith("part7.py")]
    assert places(page) == [f"{seed.path}:{seed.start[0]}" for seed in wanted]
    page.select_option("#status", "missed")
    page.select_option("#order", "tests")
    page.click("#undetected .more")
    reach = [int(text.split()[2]) for text in page.locator("#undetected summary").all_text_contents()]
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
    page.click("#undetected summary")
    page.locator("#undetected li").nth(4).wait_for()
    assert page.locator("#undetected li").last.text_content().startswith('</script><img src=x onerror="')
    page.select_option("#path", index=1)
    assert len(places(page)) == 1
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
    assert page.is_hidden("#search")


def test_a_phone_has_one_scroll_every_count_and_room_to_tap(open_page):
    record = replace(second_run(), past_faults=make_past())
    page = open_page(render(record, "html"), viewport={"width": 320, "height": 640}, has_touch=True)
    page.locator("details").evaluate_all("all => all.forEach(details => details.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    scrolls = "all => all.filter(e => /auto|scroll/.test(getComputedStyle(e).overflow)).length"
    assert page.locator("main *").evaluate_all(scrolls) == 0
    assert page.locator("td:visible").count() == page.locator("td").count() > 0
    sides = "all => all.map(e => e.getBoundingClientRect()).map(box => Math.min(box.width, box.height))"
    assert min(page.locator(":is(a, button, summary, input, select):visible").evaluate_all(sides)) >= 44


def test_the_keyboard_reaches_the_numbers_of_a_plot(open_page):
    page = open_page(render(make_run(history=make_history()), "html"))
    page.get_by_role("link", name="Plots").press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.locator("figure li").first.is_visible()
