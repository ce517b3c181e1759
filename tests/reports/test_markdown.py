import functools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from pytest_faultseed.reports import render
from tests.reports.helpers import HOSTILE, full_run, hostile_run, make_run

MARKUP = [*"`|\\*_<>[]()#-+.:!~$@ \n\t1a", "```", "</details>", "<b>", "](x)", "www.a.test", "&lt;", "1. "]


def tokens(record):
    parsed = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(render(record, "markdown"))
    return [token for block in parsed for token in (block, *(block.children or ()))]


def structure(record):
    """All that is markup, as opposed to text and code."""
    return [
        (token.type, token.content if token.type.startswith("html") else "")
        for token in tokens(record)
        if token.type not in ("text", "code_inline")
    ]


@functools.cache
def plain_structure():
    return structure(hostile_run("plain"))


@settings(derandomize=True, database=None, max_examples=60, deadline=None)
@given(st.just(HOSTILE) | st.lists(st.sampled_from(MARKUP), min_size=1, max_size=8).map("".join))
def test_users_text_adds_no_markup(text):
    text = text.replace("\n", "\x0b") + "z"  # a line end would rightly add a line to a diff
    assert structure(hostile_run(text)) == plain_structure()


@pytest.mark.parametrize("text", ["@octocat", "#123", "www.a.test", "https://a.test", ":smile:", "$x$"])
def test_what_github_would_link_or_expand_is_set_as_code(text):
    found = {token.type for token in tokens(hostile_run(text)) if text[:-1] in token.content}
    assert found == {"inline", "code_inline", "fence"}


def test_a_seed_is_a_diff_of_its_line():
    fences = [token.content for token in tokens(full_run()) if token.type == "fence"]
    assert len(fences) == 9
    assert "-     return price + tax\n+     return price - tax\n" in fences


def test_a_large_run_fits_a_comment_and_says_what_is_left_out():
    report = render(make_run(missed=5000, unreached=0, files=50), "markdown")
    assert len(report.encode()) <= 65_536
    assert f"and {5000 - report.count('```diff')} more" in report
    assert report.count("<details") == report.count("</details>")
