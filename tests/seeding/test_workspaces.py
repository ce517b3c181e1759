"""Projects with several import roots or members, and a rootdir that is not the project's folder."""

import pytest

from pytest_faultseed.seeding.sources import Selection, find_sources
from tests.seeding.helpers import found, write


def tops(root, **selection):
    return list(find_sources(Selection(root, **selection)).top_level_packages)


@pytest.mark.parametrize(
    ("files", "pythonpath"),
    [
        ({}, ("src", "plugins")),
        ({"tests/test_a.py": "import shop, extra"}, ()),
        ({"pyproject.toml": "[tool.setuptools.packages.find]\nwhere = ['src', 'plugins']"}, ()),
        ({"pyproject.toml": "[tool.poetry]\npackages = [{include = 'extra', from = 'plugins'}]"}, ()),
        ({"pyproject.toml": "[tool.hatch.build.targets.wheel]\npackages = ['plugins/extra']"}, ()),
        ({"setup.cfg": "[options]\npackage_dir =\n  = src\n  extra = plugins/extra"}, ()),
        ({"setup.py": "setup(package_dir={'': 'src', 'extra': 'plugins/extra'})"}, ()),
    ],
)
def test_every_import_root_is_seeded(tmp_path, files, pythonpath):
    write(write(tmp_path, "src/shop/__init__.py plugins/extra/__init__.py playground/a.py"), files)
    assert found(tmp_path, pythonpath=pythonpath) == ["plugins/extra/__init__.py", "src/shop/__init__.py"]


def test_a_namespace_that_spans_import_roots(tmp_path):
    write(tmp_path, "src/acme/core/__init__.py plugins/acme/extra/__init__.py old/acme/core/__init__.py")
    write(tmp_path, {"tests/test_a.py": "from acme import core, extra"})
    assert found(tmp_path) == ["plugins/acme/extra/__init__.py", "src/acme/core/__init__.py"]


@pytest.mark.parametrize("pythonpath", [(), ("src", "tools", "tests")])
@pytest.mark.parametrize(
    "test", ["import tidy", "from tools import tidy", "run(['python', 'tools/tidy.py'])"]
)
def test_of_the_tools_only_those_that_are_tested(tmp_path, pythonpath, test):
    write(tmp_path, "src/shop/a.py tools/used.py")
    write(tmp_path, {"tools/tidy.py": "import used", "tools/bump.py": "print(1)", "tests/test_a.py": test})
    assert found(tmp_path, pythonpath=pythonpath) == ["src/shop/a.py", "tools/tidy.py", "tools/used.py"]


def test_an_import_root_beside_the_project(tmp_path):
    write(tmp_path, "app/main.py shared/money.py shared/unused.py other/setup.py other/src/lib2.py")
    write(tmp_path, {"app/test_main.py": "import main, money, lib2"})
    pythonpath = (".", "../shared", "../other/src")
    assert found(tmp_path / "app", pythonpath=pythonpath) == ["../shared/money.py", "main.py"]


@pytest.fixture(params=["pyproject.toml", "requirements.txt"])
def workspace(tmp_path, request):
    for name, imported in (("basket", "money"), ("mailer", "os"), ("money", "os")):
        member = tmp_path / "packages" / name
        write(member, {request.param: "", f"src/{name}/__init__.py": f"import {imported}"})
        write(member, {f"tests/test_{name}.py": f"import {name}, money"})
    return write(tmp_path, {"pyproject.toml": "[tool.pytest.ini_options]"})


def members(root, **selection):
    return [path.split("/")[1] for path in found(root, **selection)]


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ({}, "basket mailer money"),
        ({"arguments": ("packages",)}, "basket mailer money"),
        ({"arguments": ("packages/basket",)}, "basket"),
        ({"arguments": ("packages/basket/tests/test_basket.py::test_it[a/b]", "not-a-path")}, "basket"),
        ({"arguments": ("packages/basket/tests", "packages/mailer/tests")}, "basket mailer"),
        ({"arguments": ("packages/mailer/src",)}, "mailer"),
        ({"arguments": ("mailer",), "pyargs": True}, "mailer"),
        ({"testpaths": ("packages/m*/tests",)}, "mailer money"),
        ({"ignored": ("packages/mailer",)}, "basket money"),
        ({"arguments": ("packages/basket",), "sources": ("packages",)}, "basket mailer money"),
    ],
)
def test_only_the_members_whose_tests_run(workspace, selection, expected):
    assert members(workspace, **selection) == expected.split()


def test_started_inside_a_member(workspace):
    sources = find_sources(Selection(workspace, cwd=workspace / "packages" / "mailer"))
    assert sources.files == ("packages/mailer/src/mailer/__init__.py",)
    assert "Not seeded: ../basket, ../money (these tests are for other code)" in sources.notes[0]


def test_coverage_settings_for_the_whole_workspace_are_narrowed(workspace):
    write(workspace, {".coveragerc": "[run]\nsource = packages"})
    assert tops(workspace, arguments=("packages/basket/tests",)) == ["packages/basket/src/basket"]


def test_shared_tests_are_for_what_they_import(workspace):
    write(workspace, {"tests/test_all.py": "import basket", "packages/tax/setup.py": ""})
    write(workspace, {"packages/tax/tax.py": "", "packages/basket/src/basket/vat.py": "import tax"})
    assert set(members(workspace, arguments=("tests",))) == {"basket", "tax"}


def test_a_copy_of_another_project_counts_if_it_is_used_and_no_submodule(tmp_path):
    write(tmp_path, "main.py deps/money/setup.py deps/money/money.py")
    assert found(tmp_path) == ["main.py"]
    assert "deps/money/money.py" in found(write(tmp_path, {"main.py": "import money"}))
    assert found(write(tmp_path, "deps/money/.git")) == ["main.py"]
    assert "deps/money/money.py" in found(write(tmp_path, "deps/money/test_money.py"))


def test_a_test_bed_is_no_member(tmp_path):
    write(tmp_path, "shop/__init__.py tests/test_a.py tests/site/manage.py tests/site/app/models.py")
    write(tmp_path, {"tests/site/app/tests.py": "import shop, app.models"})
    write(tmp_path, {"qa/run.py": "", "qa/tests/test_b.py": "import shop"})
    for place in ("tests/site", "qa/tests"):
        assert "shop/__init__.py" in found(tmp_path, arguments=(place,))
    assert not any("site" in path for path in found(tmp_path, arguments=("tests/site",)))


def test_a_member_among_the_examples_is_seeded_when_it_is_tested(tmp_path):
    write(tmp_path, {"shop/__init__.py": "", "tests/test_a.py": "", "examples/a/app.py": "import shop"})
    write(tmp_path / "examples/a", {"setup.py": "setup(name='app')", "test_app.py": "import app, shop"})
    assert found(tmp_path, testpaths=("tests",)) == ["shop/__init__.py"]
    assert found(tmp_path, arguments=("examples/a",)) == ["examples/a/app.py"]


def test_a_member_that_is_a_library_of_test_helpers(workspace):
    kit = write(workspace / "tests/kit", "src/acme/test/fakes.py src/acme/test/test_base.py")
    write(kit, {"setup.py": "setup(name='kit')", "tests/test_a.py": "import basket, acme.test.fakes"})
    assert found(workspace, arguments=("tests/kit/tests",)) == ["tests/kit/src/acme/test/fakes.py"]


def test_a_members_code_is_named_by_its_package(tmp_path):
    write(tmp_path, "a/setup.py a/src/one/__init__.py a/bump.py b/setup.py b/two/__init__.py b/two/c/d.py")
    assert tops(tmp_path) == ["a/src/one", "b/two"]


@pytest.mark.parametrize(
    ("root", "cwd", "arguments"),
    [
        ("shop/ci", "shop", ("tests",)),
        ("shop/ci", "shop", ()),
        ("shop/ci", "shop/ci", ("../tests",)),
        ("shop/ci", "shop/tests", ()),
        ("shop/.config/pytest", "shop", ("tests/test_a.py",)),
        ("shop/config", "shop", ()),
        ("settings", "shop", ()),
        ("shop/tests", "shop", ("tests",)),
        ("shop/tests", "shop", ()),
        ("shop/tests", "shop/tests", ()),
    ],
)
@pytest.mark.parametrize("packaged", [True, False])
def test_the_rootdir_is_only_where_the_settings_lie(tmp_path, root, cwd, arguments, packaged):
    write(tmp_path, "shop/fees.py shop/config/__init__.py stranger/a.py settings/a.py")
    write(tmp_path, {"shop/ci/release.py": "print(1)"})
    write(tmp_path, {"shop/tests/test_a.py": "import fees, config", f"{root}/pytest.ini": ""})
    write(tmp_path, {"shop/setup.py": ""} if packaged else {})
    sources = find_sources(Selection(tmp_path / root, cwd=tmp_path / cwd, arguments=arguments))

    def from_top(paths):
        return sorted((tmp_path / root / path).resolve().relative_to(tmp_path).as_posix() for path in paths)

    assert from_top(sources.files) == ["shop/config/__init__.py", "shop/fees.py"]
    assert from_top(sources.test_files) == ["shop/tests/test_a.py"]


def test_settings_in_a_test_folder_of_another_name_or_in_the_package(tmp_path):
    write(
        tmp_path, {"setup.py": "", "shop/__init__.py": "", "qa/helpers.py": "", "qa/test_a.py": "import shop"}
    )
    assert found(tmp_path / "qa") == ["../shop/__init__.py"]
    write(tmp_path, {"shop/tests/test_b.py": "from .. import x"})
    (tmp_path / "qa" / "helpers.py").unlink()
    assert found(tmp_path / "shop" / "tests") == ["../__init__.py"]


def test_a_project_inside_another_keeps_to_itself(tmp_path):
    write(
        tmp_path, {"setup.py": "", "shop/__init__.py": "", "app/main.py": "", "app/test_a.py": "import shop"}
    )
    assert found(tmp_path / "app") == ["main.py"]


@pytest.mark.parametrize(
    "selection",
    [{"testpaths": ("../checks",)}, {"arguments": ("../checks",)}, {"arguments": ("../checks/test_a.py",)}],
)
def test_tests_beside_the_project(tmp_path, selection):
    write(tmp_path, "app/fees.py checks/test_a.py checks/helpers.py conftest.py stranger/a.py")
    sources = find_sources(Selection(tmp_path / "app", **selection))
    assert sources.files == ("fees.py",)
    assert sources.test_files == ("../checks/helpers.py", "../checks/test_a.py", "../conftest.py")


def test_every_file_that_pytest_is_sent_to_is_a_test_file(tmp_path):
    write(tmp_path, "fees.py .ci/tests/test_a.py .ci/tests/helpers.py docs/guide.rst")
    sources = find_sources(Selection(tmp_path, arguments=(".ci/tests", "docs/guide.rst")))
    assert sources.test_files == (".ci/tests/helpers.py", ".ci/tests/test_a.py", "docs/guide.rst")


def test_an_exclusion_may_be_a_path_as_it_is_printed(tmp_path):
    write(tmp_path, {"shop/a.py": "", "shop/b.py": "", "tests/test_a.py": "import shop"})
    for pattern in ("shop/b.py", "../shop/b.py"):
        assert found(tmp_path / "tests", cwd=tmp_path, exclude=(pattern,)) == ["../shop/a.py"]


def test_an_options_value_is_not_taken_for_the_tests(workspace):
    write(workspace, {"packages/mailer/samples/a.eml": ""})
    selection = {"arguments": ("packages/mailer/samples",), "testpaths": ("packages/basket/tests",)}
    assert members(workspace, **selection) == ["basket"]
