"""coverage.py's and mutmut's settings mean here what they mean to those tools."""

import pytest

from pytest_faultseed.seeding.sources import Selection, find_sources
from tests.seeding.helpers import found, seeds_of, write

CODE = "a/__init__.py b/__init__.py c/__init__.py"
ONLY_A = "[tool.coverage.run]\nsource = ['a']"


def packages(root, **selection):
    sources = find_sources(Selection(write(root, CODE), **selection))
    assert all(note.startswith("Not seeded: ") for note in sources.notes)
    return "".join(sources.top_level_packages)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({".coveragerc": "[run]\nsource = $LISTED"}, "ab"),
        ({"setup.cfg": "[coverage:run]\nsource = ${FAULTSEED_UNSET-b,c}"}, "bc"),
        ({".coveragerc": "[run]\nsource = a, b\n[coverage:report]\nomit = b/*"}, "a"),
        ({"setup.cfg": "[coverage:run]\n", "pyproject.toml": ONLY_A}, "a"),
        ({"tox.ini": "[coverage:run]\nunknown = 1", "pyproject.toml": ONLY_A}, "a"),
        ({"tox.ini": "[coverage:run]\nbranch = true", "pyproject.toml": ONLY_A}, "abc"),
        ({".coveragerc": "", "pyproject.toml": ONLY_A}, "abc"),
        ({"pyproject.toml": "[tool.coverage]\nrun.source = ['b']"}, "b"),
        ({"pyproject.toml": "[tool]\ncoverage.run.source = ['b']"}, "b"),
    ],
)
def test_coverage_is_asked(tmp_path, monkeypatch, files, expected):
    monkeypatch.setenv("LISTED", "a,b")
    assert packages(write(tmp_path, files)) == expected


def test_a_coverage_file_that_is_chosen(tmp_path, monkeypatch):
    write(tmp_path, {"ci/one": "[run]\nsource = b", "ci/two": "[run]\nsource = c", "pyproject.toml": ONLY_A})
    assert packages(tmp_path, coverage_file=".coveragerc") == "a"
    monkeypatch.setenv("COVERAGE_RCFILE", "ci/one")
    assert packages(tmp_path) == "b"
    assert packages(tmp_path, coverage_file="ci/two") == "c"


def test_asking_coverage_runs_nothing_of_the_project(tmp_path, monkeypatch):
    trap = f"open({str(tmp_path / 'ran')!r}, 'w')"
    write(tmp_path, dict.fromkeys(["json.py", "sitecustomize.py", "coverage.py", "plugin.py"], trap))
    write(tmp_path, {".coveragerc": "[run]\nsource = a\nplugins = plugin"})
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    assert packages(tmp_path) == "a"
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"setup.cfg": "[mutmut]\npaths_to_mutate = a/:c/"}, "ac"),
        ({"pyproject.toml": "[tool.mutmut]\npaths_to_mutate = 'a,b'"}, "ab"),
        ({"setup.cfg": "[mutmut]\npaths_to_exclude = b, c"}, "a"),
        ({"setup.cfg": "[mutmut]\ndo_not_mutate = [a,b]/*"}, "c"),
        ({"pyproject.toml": "[tool.mutmut]", "setup.cfg": "[mutmut]\nsource_paths = a"}, "abc"),
    ],
)
def test_mutmuts_lists(tmp_path, files, expected):
    assert packages(write(tmp_path, files)) == expected


@pytest.mark.parametrize("root", [".", "tests"])
def test_mutmuts_copy_is_neither_code_nor_tests(tmp_path, root):
    write(tmp_path, "shop/__init__.py work/copy/shop/__init__.py work/copy/tests/test_a.py")
    write(tmp_path, {"setup.cfg": "[mutmut]\nmutants_dir = work/copy", "tests/test_a.py": "import shop"})
    sources = find_sources(Selection(tmp_path / root))
    assert [path.removeprefix("../") for path in sources.files] == ["shop/__init__.py"]
    assert len(sources.test_files) == 1


@pytest.mark.parametrize(
    ("name", "gone"),
    [
        ("and_test", ["and"]),
        ("or_test", ["or"]),
        ("lambdef", ["lambda"]),
        ("expr_stmt", ["a ="]),
        ("annassign", ["b: int"]),
        ("fstring", []),
        ("decorator", []),
    ],
)
def test_mutmut_2s_mutation_types(tmp_path, name, gone):
    lines = ["p and q", "p or q", "p + q", "lambda: p", "a = p", "b: int = p", "f'{p} text'"]
    write(tmp_path, {"setup.cfg": f"[mutmut]\ndisable_mutation_types = {name},number"})
    sources = find_sources(Selection(tmp_path))
    seeds = seeds_of(tmp_path, "\n".join(lines), exclude_operators=sources.exclude_operators)
    expected = [line for line in lines[:-1] if not any(part in line for part in gone)]
    assert ([lines[seed.start[0] - 1] for seed in seeds], sources.notes) == (expected, ())


def test_an_unknown_mutation_type_does_not_stop_the_run(tmp_path):
    write(tmp_path, {"a.py": "", "setup.cfg": "[mutmut]\ndisable_mutation_types = strnig"})
    (note,) = find_sources(Selection(tmp_path)).notes
    assert "setup.cfg disables 'strnig'" in note
    assert found(tmp_path) == ["a.py"]


def test_percent_signs_in_setup_cfg_are_doubled(tmp_path):
    write(tmp_path, {"setup.cfg": "[mutmut]\ndo_not_mutate_patterns = 100%%"})
    assert find_sources(Selection(tmp_path)).exclude_lines == ("100%",)
