from pathlib import Path

import pytest

TABLES = {
    "periods": "Week,Failures\n1,45\n2,11\n3,18\n4,8",
    "times": "FT\n" + "\n".join(str(n * n / 1e4) for n in range(1, 90)),
    "rising": "T,FC\n1,2\n2,9\n3,20",
    "log": "fault,kind,time\na,real,1\nb,real,2\na,real,5\nc,real,9",
}


@pytest.fixture
def page_of(faultseed, open_page):
    def make(content, *options, **browser):
        Path("data.csv").write_text(content, encoding="utf-8")
        assert faultseed("estimate", "data.csv", "--report=html", *options)[0] == 0
        return open_page(Path("faultseed.html").read_text("utf-8"), **browser)

    return make


def test_what_remains_the_curve_and_the_testing_needed(page_of):
    page = page_of(TABLES["periods"], "--target=2")
    assert page.inner_text(".main").split()[3:] == ["8.6", "95%", "limits", "1", "to", "28"]
    assert page.locator("#needed td").all_inner_texts()[:2] == ["2", "2.55 weeks"]
    plot = page.locator("#plots svg").first
    assert plot.locator("circle title").all_text_contents()[-1] == "82 by 4 weeks"
    curve = [point.split(",") for point in plot.locator("polyline.seeded").get_attribute("points").split()]
    x, y = (float(plot.locator("circle").last.get_attribute(name)) for name in ("cx", "cy"))
    assert min(abs(float(a) - x) + abs(float(b) - y) for a, b in curve) < 2


def test_one_week_is_singular_and_the_counts_need_no_hover(page_of):
    page = page_of(TABLES["periods"])
    page.locator("#plots summary").first.click()
    words = page.inner_text("#plots")
    assert "45 by 1 week\n" in words and "span of 1 week." in words and "1 weeks" not in words


def test_with_none_remaining_the_line_of_the_lower_limit_is_flat(page_of):
    points = page_of("T,FC\n1,9\n2,5\n3,2").get_attribute("polyline.lower", "points")
    assert len({point.split(",")[1] for point in points.split()}) == 1


def test_finds_that_do_not_slow_down_get_no_forecast(page_of):
    page = page_of(TABLES["rising"])
    assert "The finds are not slowing down" in page.inner_text(".hero")
    assert "not known" in page.inner_text("#needed")
    assert not page.locator("polyline.faint").count()


@pytest.mark.parametrize("name", TABLES)
def test_it_fits_a_phone_and_every_mark_is_inside_its_plot(page_of, name):
    page = page_of(TABLES[name], viewport={"width": 320, "height": 600}, color_scheme="dark")
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    boxes = page.eval_on_selector_all(
        "polyline, rect", "marks => marks.map(m => m.getBBox()).map(b => [b.y, b.x + b.width])"
    )
    assert len(boxes) > 4
    assert all(top >= 25 and right <= 389 for top, right in boxes)


def test_a_column_s_name_stays_text(page_of):
    page = page_of("T,FC,<img src=x onerror=alert(1)>\n1,9,a\n2,3,b")
    assert "<img src=x" in page.inner_text("#notes")
    assert not page.locator("img, script").count()
