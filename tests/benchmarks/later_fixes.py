"""The fixes that came after a past day, to lines that were there on that day."""

import re
import statistics
from dataclasses import dataclass
from datetime import date
from functools import cache

from pytest_faultseed.commands.history import all_fixes
from pytest_faultseed.faults.history.counting import Fix
from pytest_faultseed.faults.history.repository import end_of
from pytest_faultseed.faults.history.standing import changes_code
from pytest_faultseed.settings.loading import project_settings
from tests.benchmarks.past_seeding import checked_out, commit_at, git

YEAR = 365.25 * 86400
YEARS = 4
FITTED = """
autoflake@2022-07-21 boltons@2022-08-19 cachetools@2022-04-20 click@2022-08-20 dacite@2019-03-03
django-upgrade@2022-05-01 funcy@2021-09-19 humanize@2022-07-06 jinja@2021-06-14 markdown-it-py@2021-03-25
marshmallow@2020-10-24 mdformat@2021-07-11 mistune@2022-07-24 parse@2022-02-05 prettytable@2020-10-17
pyflakes@2021-06-20 pyjwt@2022-03-31 python-dotenv@2022-04-19 python-tabulate@2022-03-11
pyupgrade@2022-08-21 schema@2022-06-20 sqlparse@2022-08-13 tinydb@2022-01-17 tomli@2021-11-21
tomlkit@2018-07-15 toolz@2021-10-16 voluptuous@2021-12-18 vulture@2022-03-26 yamllint@2022-06-26
"""
HELD_OUT = """
arrow@2021-12-15 bleach@2022-05-01 cerberus@2019-10-23 cssselect@2021-12-09 furl@2021-03-25 glom@2021-01-11
h11@2021-04-24 html2text@2021-10-28 inflect@2022-04-13 itsdangerous@2021-06-14 mako@2022-08-05
markdown@2022-07-30 oauthlib@2022-07-14 parsel@2022-01-29 pycodestyle@2022-08-16
python-markdownify@2021-03-05 python-pathspec@2022-06-03 python-semver@2021-01-28 python-slugify@2022-01-07
soupsieve@2022-08-14 tablib@2022-07-16 w3lib@2022-08-17
"""


@dataclass(frozen=True)
class Later:
    fix: Fix
    years: float  # from that day to the fix


def old_spans(patch):
    """(first, last) of the lines that it changed. Where it only adds, the line above stands for them."""
    return [(hunk.at, hunk.at + max(len(hunk.removed), 1) - 1) for hunk in patch.hunks if hunk.at]


def written_at(clone, fix):
    """The median time at which the changed lines were written, or None if the fix only adds files."""
    times = []
    for patch in fix.change.code:
        if ranges := [f"-L{first},{last}" for first, last in old_spans(patch)]:
            options = ("--line-porcelain", "-w", "--no-ignore-revs-file", *ranges)
            blame = git(clone, "blame", *options, f"{fix.request.head.id}^", "--", patch.old_path)
            times += map(int, re.findall(r"^author-time (\d+)$", blame, flags=re.MULTILINE))
    return statistics.median_high(times) if times else None


def edits_code(fix):
    return any(changes_code(hunk) for patch in fix.change.code for hunk in patch.hunks)


@cache
def fixes_since(clone, day):
    """Those of the next four years, with a test or without. A cherry-picked one counts once."""
    with checked_out(clone, "2099-01-01") as checkout:
        fixes = all_fixes(project_settings(checkout)).fixes
    since = set(git(clone, "rev-list", f"{commit_at(clone, day)}..HEAD").split())
    then = end_of(date.fromisoformat(day))
    found = {}
    for fix in fixes:
        years = (fix.request.head.committed - then) / YEAR
        if fix.request.head.id in since and years <= YEARS and edits_code(fix):
            found[fix.commit.authored, fix.commit.subject] = Later(fix, years)
    return list(found.values())


def later_fixes(clone, day):
    then = end_of(date.fromisoformat(day))
    dated = [(one, written_at(clone, one.fix)) for one in fixes_since(clone, day)]
    return [one for one, written in dated if written is not None and written <= then]


def history_on(clone, day):
    with checked_out(clone, day) as checkout:
        return all_fixes(project_settings(checkout)).history
