import pickle
import re
import shutil
import subprocess
import sys

import pytest

from pytest_faultseed.common import InputError
from pytest_faultseed.seeding.sources import Selection, find_sources
from tests.seeding.helpers import found, write

CLUTTER = """
    setup.py noxfile.py conftest.py versioneer.py build/lib/shop/a.py dist/a.py .tox/a.py .hidden.py
    mutants/shop/a.py
    py311/pyvenv.cfg py311/bin/a.py node_modules/a.py tests/helpers.py tests/data/a.py testing/a.py test_a.py
"""
SCRIPTS = {
    "docs/conf.py": "project = 'shop'",
    "examples/a.py": "def show(): pass\nshow()",
    "examples/helpers.py": "def wait(): pass",
    "chores/a.py": "def main(): pass\nif __name__ == '__main__':\n    main()",
    "chores/b.py": "#!/usr/bin/env python\ndef main(): pass",
}
# The code, what else is there, and what a test imports.
LAYOUTS = {
    "flat": ("shop/__init__.py shop/a.py", "", "shop"),
    "src": ("src/shop/__init__.py src/one.py", "bump.py playground/a.py src/shop.egg-info/a.py", "shop"),
    "src and an imported script": ("src/shop/__init__.py app.py", "bump.py", "app"),
    "lib": ("lib/shop/__init__.py", "", "shop"),
    "modules": ("a.py b.py", "a_test.py", "a"),
    "several packages": ("a/__init__.py b/__init__.py", "", "a"),
    "namespace": ("acme/build/a.py acme/shop/__init__.py", "acme/shop/tests/a.py", "acme.shop"),
    "namespace in src": ("src/acme/docs/a.py src/acme/testing/a.py", "src/tests/a.py", "acme.docs"),
    "tests inside": (
        "shop/__init__.py",
        "shop/tests/a.py shop/test/test_a.py shop/test/b.py shop/conftest.py",
        "",
    ),
    "subpackages with such names": (
        "shop/__init__.py shop/testing/a.py shop/build/a.py shop/test/client.py shop/setup.py shop/docs/a.py "
        "shop/migrations/loader.py shop/forms/setup.py",
        "shop/_vendor/six.py",
        "shop",
    ),
    "django": (
        "site/settings.py site/__init__.py scripts/models.py demos/apps.py demos/__init__.py",
        "manage.py demos/tests.py",
        "",
    ),
    "projects in a project": (
        "packages/a/src/a/__init__.py packages/b/b/__init__.py",
        "packages/a/setup.py packages/a/docs/conf.py packages/b/tests/a.py",
        "a",
    ),
    "code that nothing imports": ("shop/__init__.py tools/__init__.py legacy/a.py worker.py", "", "shop"),
    "other test folders": (
        "a.py",
        "integration_tests/test_a.py integration_tests/b.py e2e/test_a.py e2e/b.py",
        "a",
    ),
}
SHOP = "src/shop/__init__.py src/shop/a.py src/shop/sub/b.py src/other/c.py tests/test_a.py tests/helpers.py"
OTHER, INIT, A, B = "src/other/c.py", "src/shop/__init__.py", "src/shop/a.py", "src/shop/sub/b.py"


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    code, rest, imported = LAYOUTS[name]
    write(write(tmp_path, f"{code} {rest} {CLUTTER}"), SCRIPTS)
    write(tmp_path, {"tests/test_it.py": f"import os, {imported or 'sys'}\n"})
    assert found(tmp_path) == sorted(code.split())


def test_a_named_package_makes_loose_files_doubtful(tmp_path):
    write(tmp_path, "build/__init__.py bump.py used.py tools/a.py")
    write(
        tmp_path,
        {"pyproject.toml": "[project]\nname = 'Build'", "build/a.py": "import used\nimport build.tools"},
    )
    assert found(tmp_path) == ["build/__init__.py", "build/a.py", "used.py"]


BUILT = "[build-system]\nrequires = []\n[project]\nname = 'shop'\n"


@pytest.mark.parametrize(
    ("files", "is_seeded"),
    [
        ({}, False),
        ({"pyproject.toml": f"{BUILT}[tool.setuptools.packages.find]"}, True),
        ({"pyproject.toml": f"{BUILT}[tool.setuptools.packages.find]\ninclude = ['shop*']"}, False),
        ({"pyproject.toml": f"{BUILT}[tool.setuptools.packages.find]\ninclude = ['shop', 'do*']"}, True),
        ({"setup.py": "setup(packages=find_packages())"}, True),
        ({"setup.cfg": "[options]\npackages = find:"}, True),
        ({"pyproject.toml": "[project]\nname = 'shop'"}, True),
        ({"shop/settings.py": "INSTALLED_APPS = ['docs']"}, True),
        ({"shop/urls.py": "include('docs.urls')"}, True),
        ({"shop/serve.py": "run('docs.urls:app')"}, True),
        ({"manage.py": "setdefault('DJANGO_SETTINGS_MODULE', 'docs.urls')"}, True),
        ({"tests/test_a.py": "from docs import urls"}, True),
        ({"shop/a.py": "HELP = 'docs.example.invalid'  # see 'docs'"}, False),
        ({"playground/a.py": "import docs"}, False),
    ],
)
def test_a_package_counts_if_it_is_shipped_or_used(tmp_path, files, is_seeded):
    write(tmp_path, "shop/__init__.py docs/__init__.py docs/urls.py docs/untested.py")
    sources = find_sources(Selection(write(write(tmp_path, {"pyproject.toml": BUILT}), files)))
    assert ("docs/untested.py" in sources.files) == is_seeded
    assert any("Not seeded: docs" in note for note in sources.notes) != is_seeded


@pytest.mark.parametrize("name", ["checks", "integration", "lab_tests"])
def test_a_folder_with_a_name_for_tests_is_code_if_the_code_uses_it(tmp_path, name):
    write(tmp_path, f"shop/__init__.py {name}/__init__.py {name}/models.py {name}/tests.py")
    assert found(tmp_path) == ["shop/__init__.py"]
    write(tmp_path, {"shop/settings.py": f"INSTALLED_APPS = [{name!r}]"})
    assert f"{name}/models.py" in found(tmp_path)


def test_a_folder_with_scripts_counts_as_far_as_it_is_used(tmp_path):
    write(write(tmp_path, "main.py"), SCRIPTS)
    write(tmp_path, {"tests/test_a.py": "run('examples/a.py')\nimport pluggy", "chores/pluggy.py": ""})
    assert found(tmp_path) == ["examples/a.py", "examples/helpers.py", "main.py"]
    write(tmp_path, {"main.py": "from chores import a"})
    assert "chores/b.py" in found(tmp_path)


def test_a_project_of_only_scripts(tmp_path):
    write(tmp_path, {"scripts/tidy.py": "", "docs/conf.py": "", "tests/test_a.py": "import tidy"})
    assert found(tmp_path) == ["scripts/tidy.py"]


def test_generated_files_and_links_are_left_out(tmp_path):
    write(tmp_path, {"a/_version.py": "# file generated by a tool", "a/version.py": "", "a/__init__.py": ""})
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    (tmp_path / "a" / "twin.py").symlink_to("version.py")
    assert found(tmp_path) == ["a/__init__.py", "a/version.py"]


def test_pytest_settings_tell_tests_from_code(tmp_path):
    write(tmp_path, "shop/__init__.py shop/check_a.py shop/ab_test.py qa/helpers.py")
    write(tmp_path, {"qa/check_b.py": "import shop"})
    code = ["shop/__init__.py", "shop/ab_test.py"]
    assert found(tmp_path, python_files=("check_*.py",), testpaths=("qa", "shop")) == code
    assert found(tmp_path, python_files=("*.py", "check_*.py"), testpaths=("qa",)) == code


@pytest.mark.parametrize("root", ["tests", "tests/unit"])
def test_code_beside_the_rootdir(tmp_path, root):
    write(tmp_path, {"src/shop/a.py": "", f"{root}/helpers.py": "", f"{root}/test_a.py": "import shop.a"})
    up = "../" * len(root.split("/"))
    sources = find_sources(Selection(tmp_path / root))
    assert (sources.files, sources.top_level_packages) == ((f"{up}src/shop/a.py",), (f"{up}src/shop",))


def test_a_strangers_code_beside_the_rootdir_is_not_taken(tmp_path):
    write(tmp_path, "stranger/a.py empty/test_a.py test/test_a.py test/a.py")
    assert found(tmp_path / "empty") == []
    assert found(tmp_path / "test") == ["a.py"]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("shop", [INIT, A, B]),
        ("shop.a", [A]),
        ("shop.sub", [B]),
        ("src/shop/", [INIT, A, B]),
        ("../src/other/c.py", [OTHER]),
        ("helpers.py", ["tests/helpers.py"]),
        ("..", [OTHER, INIT, A, B]),
    ],
)
def test_named_sources(tmp_path, monkeypatch, source, expected):
    write(tmp_path, f"{SHOP} env/site-packages/shop/__init__.py")
    write(tmp_path, {".coveragerc": "[run]\nsource = other\nomit = */c.py" if source != ".." else ""})
    monkeypatch.syspath_prepend(tmp_path / "env" / "site-packages")
    assert found(tmp_path, sources=(source,), cwd=tmp_path / "tests") == expected


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"sources": ("nowhere",)}, "neither a path nor a package"),
        ({"sources": ("",)}, "neither a path nor a package"),
        ({"sources": ("a" * 5000,)}, "neither a path nor a package"),
        ({"sources": ("pluggy",)}, "only an installed copy"),
        ({"sources": ("json",)}, "only an installed copy"),
        ({"sources": ("env/site-packages/lone",)}, "only an installed copy"),
        ({"sources": ("notes.txt",)}, "no Python code"),
        ({"exclude_operators": ("str",)}, "unknown operator 'str'. The operators are argument.keyword"),
        ({"exclude_lines": ("(",)}, "not a regular expression"),
    ],
)
def test_bad_selections(tmp_path, selection, message):
    with pytest.raises(InputError, match=message):
        found(write(tmp_path, f"{SHOP} notes.txt env/site-packages/lone/a.py"), **selection)


@pytest.mark.parametrize(
    ("file", "content", "expected"),
    [
        (".coveragerc", "[run]\nsource = shop, tests\nomit =\n  */sub/*\n  __init__.py", [A]),
        (".coveragerc", "[run]\nsource = .\n[report]\nomit = src/shop/*", [OTHER]),
        (".coveragerc", "[run]\nsource = ${FAULTSEED_UNSET-other}", [OTHER]),
        (".coveragerc.toml", "[run]\nsource_dirs = ['src/other']", [OTHER]),
        ("setup.cfg", "[coverage:run]\ninclude = src/shop/*.py", [INIT, A]),
        ("tox.ini", "[run]\nomit = *\n[coverage:run]\nsource_pkgs = shop.sub", [B]),
        (
            "pyproject.toml",
            "[tool.coverage.run]\nsource = ['src']\ninclude = ['*/a.py']",
            [OTHER, INIT, A, B],
        ),
        (
            "pyproject.toml",
            "[tool.mutmut]\nsource_paths = ['src/shop/']\ndo_not_mutate = ['*b.py']",
            [INIT, A],
        ),
        ("pyproject.toml", "[tool.mutmut]\nonly_mutate = ['src/shop/s*']", [B]),
        ("setup.cfg", "[mutmut]\npaths_to_mutate = src/other\n[coverage:run]\nsource = shop", [OTHER]),
    ],
)
def test_other_tools_settings(tmp_path, file, content, expected):
    sources = find_sources(Selection(write(write(tmp_path, SHOP), {file: content})))
    assert list(sources.files) == expected
    assert len(sources.notes) == (len(expected) < 4)
    assert all(re.match(r"Not seeded: src.*(coverage.py|mutmut)'s", note) for note in sources.notes)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("[run]\nsource = gone", "coverage.py's configuration names the source 'gone'"),
        ("[run]\ninclude = */site-packages/*", "`include` in coverage.py's configuration matches no source"),
        ("omit = in no section", "Couldn't read config file .coveragerc"),
        ("[run]\nomit = ${FAULTSEED_UNSET?}", "FAULTSEED_UNSET is undefined"),
    ],
)
def test_settings_that_cannot_be_used_are_reported(tmp_path, content, said):
    sources = find_sources(Selection(write(write(tmp_path, SHOP), {".coveragerc": content})))
    assert len(sources.files) == 4
    assert [said in note for note in sources.notes] == [True]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [("src/*/?.py", [INIT, B]), ("./src/shop/*", [OTHER]), ("../p/src/**/[ab].py", [OTHER, INIT])],
)
def test_coverages_globs_start_from_the_folder_of_its_settings(tmp_path, pattern, expected):
    assert found(write(write(tmp_path / "p", SHOP), {".coveragerc": f"[run]\nomit = {pattern}"})) == expected


@pytest.mark.parametrize(
    "pattern",
    [
        "src/shop/sub",
        "src/shop/sub/",
        "sub",
        "b.py",
        "*/sub/*",
        "**/b.py",
        "./src/*/b.py",
        "src/shop/sub/**/*.py",
    ],
)
def test_excluded_paths(tmp_path, pattern):
    assert found(write(tmp_path, SHOP), exclude=(pattern,)) == [OTHER, INIT, A]


def test_exclusions_are_merged_with_mutmuts(tmp_path):
    config = "[mutmut]\ndo_not_mutate_patterns = a{1,2}\ndisable_mutation_types =\n string\n number"
    write(tmp_path, {"setup.cfg": config})
    sources = find_sources(Selection(tmp_path, exclude_operators=("name",), exclude_lines=("log",)))
    assert (sources.exclude_operators, sources.exclude_lines) == (
        ("name", "string", "number"),
        ("log", "a{1,2}"),
    )
    assert pickle.loads(pickle.dumps(sources)) == sources


def test_the_hash_follows_sources_and_tests_only(tmp_path):
    first = find_sources(Selection(write(tmp_path / "a", SHOP)))
    copy = shutil.copytree(tmp_path / "a", tmp_path / "é b")
    write(copy, {"docs/conf.py": "", "README": "", A: b"def f(x):\r\n    return -x\r\n"})
    assert find_sources(Selection(copy)).tree == first.tree
    states = {first.random_state}
    for name in (A, "tests/test_a.py", "tests/helpers.py", "conftest.py"):
        states.add(find_sources(Selection(write(copy, {name: "x = 2\n"}))).random_state)
    assert len(states) == 5
    assert max(states) < 10**9


def test_finding_sources_imports_nothing_heavy_and_none_of_the_project(tmp_path):
    write(
        tmp_path,
        {"shop/__init__.py": "raise SystemExit(3)", "shop/a.py": "", ".coveragerc": "[run]\nomit = b"},
    )
    script = (
        "import sys, pathlib, pytest_faultseed.seeding.diffs, pytest_faultseed.seeding.sources as s\n"
        "print(s.find_sources(s.Selection(pathlib.Path(), ('shop.a',))).files,"
        " {'mutmut', 'libcst', 'numpy', 'pytest', 'coverage', 'shop'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "('shop/a.py',) set()\n", done.stderr
