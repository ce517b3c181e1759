"""The plots of a run."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

from pytest_faultseed.analysis import curves
from pytest_faultseed.record.run import Figures, RunRecord
from pytest_faultseed.reports import summary
from pytest_faultseed.reports.html.chart import Chart, Point, ticks
from pytest_faultseed.reports.html.markup import Content, Html, tag
from pytest_faultseed.reports.seeds import Tally
from pytest_faultseed.reports.text import count, level, number


def figures(record: RunRecord) -> list[Html]:
    if not Tally.of(record.seeds).measured:
        return list(filter(None, [_past_against_seeded(record), _hits(record)]))
    shown = summary.headline(record)
    if shown and shown.method == "exact":
        found = [_plausibility(record, shown), _theta(record), _detections(record), _hits(record)]
    else:
        found = [_detections(record), _hits(record)]
    return list(filter(None, [*found, _past_against_seeded(record)]))


def _figure(title: str, chart: Chart, *caption: Content) -> Html:
    return tag("figure.card", tag("h3", title), chart.svg(title), tag("figcaption", caption))


def _key(style: str, text: str) -> Html:
    return tag(f"span.key.{style}", text)


def _seed_hits(record: RunRecord) -> list[tuple[int, ...]]:
    return [trial.hits or (0,) for trial in record.seeds if trial.status == "detected"]


def _fault_hits(record: RunRecord) -> list[tuple[int, ...]]:
    return [fault.hits for fault in record.faults if fault.hits]


def _detections(record: RunRecord) -> Html:
    seeded, real, end = _seed_hits(record), _fault_hits(record), max(len(record.tests), 1)
    measured = Tally.of(record.seeds).measured
    chart = Chart((0, end), measured, "tests run, in suite order", "seeded faults")
    chart.x_labels(ticks(end))
    chart.line([(0, measured), (end, measured)], "guide")
    chart.line(_steps(seeded, end, 1), "seeded")
    if real:
        scale = chart.second_axis(max(2 * len(real), 4), "real faults", "real")
        chart.line(_steps(real, end, scale), "real")
    earlier = (record.overall.found if record.overall else len(record.faults)) - len(real)
    return _figure(
        "Faults detected over the run",
        chart,
        _key("seeded", f"{len(seeded)} seeded"),
        _key("real", f"{len(real)} real") if real else None,
        f"The dashed line is all {count(measured, 'measured seed')}.",
        f" Not drawn: {count(earlier, 'real fault')} with no time in this run." if earlier else None,
    )


def _past_hits(record: RunRecord) -> list[tuple[int, ...]]:
    return [fault.hits or (0,) for fault in record.past_faults if fault.status == "detected"]


def _past_against_seeded(record: RunRecord) -> Html | None:
    """As shares, so that the two curves would coincide at theta 1."""
    past, end = _past_hits(record), max(len(record.tests), 1)
    if not (put_back := len(past) + len(record.unguarded)):
        return None
    seeded, measured = _seed_hits(record), Tally.of(record.seeds).measured
    chart = Chart((0, end), 100, "tests run, in suite order", "detected", "%")
    chart.x_labels(ticks(end))
    if measured:
        chart.line(_steps(seeded, end, 100 / measured), "seeded")
    chart.line(_steps(past, end, 100 / put_back), "past")
    return _figure(
        "Real faults against seeded ones",
        chart,
        _key("seeded", f"{len(seeded)} of {measured} seeded") if measured else None,
        _key("past", f"{len(past)} of {put_back} past faults put back"),
        "Where the real ones run lower, they are harder to find than seeds." if measured else None,
    )


def _steps(hits: Sequence[tuple[int, ...]], end: int, scale: float) -> Iterator[Point]:
    total = 0
    yield 0, 0
    for time, new in sorted(Counter(min(each) + 1 for each in hits).items()):
        yield time, total * scale
        total += new
        yield time, total * scale
    yield end, total * scale


def _plausibility(record: RunRecord, exact: Figures) -> Html:
    points = curves.plausibility(record)
    step, last = points[1][0] - points[0][0], points[-1][0]
    # Over a wide range one bar stands for several counts, and its height for all of them together.
    shares = [(start, 100 * chance * step) for start, chance in points]
    highest = max(share for _, share in shares)
    chart = Chart((-step / 2, last + step / 2), min(highest, 100), "real faults remaining", "chance", "%")
    chart.x_labels(ticks(last))
    half = step * (0.42 if len(points) < 60 else 0.5)
    for start, share in shares:
        inside = start + step > (exact.lower or 0) and (exact.upper is None or start <= exact.upper)
        counts = str(start) if step == 1 else f"{start} to {start + step - 1}"
        chart.bar(
            (start - half, start + half), share, "real" if inside else "faint", f"{counts}: {share:.3g}%"
        )
    return _figure(
        "How plausible each count is",
        chart,
        _key("real", f"within the {level(exact.confidence)} limits"),
        f"Each bar spans {step} counts. " if step > 1 else None,
        "Real faults that slipped past the tests, given the seeds and the faults found.",
    )


def _hits(record: RunRecord) -> Html | None:
    kinds = {"seeded": _seed_hits(record), "real": _fault_hits(record), "past": _past_hits(record)}
    series = {style: list(map(len, hits)) for style, hits in kinds.items() if hits}
    if not series:
        return None
    cap = record.settings.hits
    starts = [start for start in (1, 2, 3, 5, 10, 20, 50) if cap is None or start < cap]
    starts = list(range(1, cap + 1)) if cap and cap <= 7 else [*starts[:6], cap or starts[-1]]
    names = [str(a) if b == a + 1 else f"{a}-{b - 1}" for a, b in pairwise(starts)] + [f"{starts[-1]}+"]
    bins = {
        style: Counter(bisect_right(starts, size) - 1 for size in sizes) for style, sizes in series.items()
    }
    highest = max(100 * max(found.values()) / found.total() for found in bins.values())
    chart = Chart((-0.5, len(starts) - 0.5), highest, "failing tests per fault", "share", "%")
    chart.x_labels(range(len(starts)), names)
    width = 0.76 / len(bins)
    for slot, (style, found) in enumerate(bins.items()):
        for index, faults in sorted(found.items()):
            left, share = index - 0.38 + slot * width, 100 * faults / found.total()
            chart.bar((left, left + 0.94 * width), share, style, f"{names[index]}: {faults} {style}")
            chart.label((left + 0.47 * width, share), str(faults), f"{style}.small")
    return _figure(
        "Hits per detected fault",
        chart,
        [_key(style, style) for style in bins],
        "A fault that fails few tests is easy to miss.",
        f" Seeds were watched up to {count(cap, 'hit')}." if cap else None,
    )


def _theta(record: RunRecord) -> Html | None:
    curve = curves.upper_by_theta(record)
    points = [(theta, upper) for theta, upper in curve if upper is not None]
    if not points:
        return None
    (low, high), end = record.settings.theta, curve[-1][0]
    highest = max(upper for _, upper in points)
    title = "theta: ease of finding a real fault (a seed is 1)"
    chart = Chart((0, end * 1.03), highest, title, "upper limit")
    chart.x_labels([end * quarter / 4 for quarter in range(5)])
    chart.bar((low - end / 200, high + end / 200), chart.top, "band", "assumed in this run")
    gate = record.settings.max_remaining if record.overall else record.settings.fail_over
    if gate is not None and gate <= chart.top:
        chart.line([(0, gate), (end * 1.03, gate)], "guide")
        chart.label((end, gate), f"gate: {gate:g}", "small", "end")
    chart.line(points, "real")
    for theta, upper in points:
        chart.dot((theta, upper), "real", f"theta {theta:g}: at most {number(upper)}")
    return _figure(
        "If real faults are harder to find",
        chart,
        _key("band", "assumed in this run"),
        "The lower theta is, the more real faults may remain.",
        " Where there is no point, there is no finite limit." if len(points) < len(curve) else None,
    )
