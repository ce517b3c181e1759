"""When the tests run something else than the seeded file, the seed is never called missed."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.machinery import EXTENSION_SUFFIXES

import pytest

from tests.projects import CHECKOUT

FEES = "def fee():\n    return 7  # {}\n\ndef note():\n    return 3  # {}\n"
IN_PROCESS = "import fees\n\ndef test_fee():\n    fees.note()\n    assert fees.fee() == 7\n"


def in_child(*flags):
    return f"""
        import subprocess, sys

        def test_fee():
            code = "import fees; fees.note(); assert fees.fee() == 7"
            subprocess.run([sys.executable, *{flags!r}, "-c", code], check=True)
    """


@pytest.fixture
def site(project):
    folder = project.root.with_name("venv")
    venv.create(folder, symlinks=True)
    project.python = str(folder / "bin/python")
    site = next(folder.glob("lib/*/site-packages"))
    (site / "outer.pth").write_text(f"{sysconfig.get_path('purelib')}\n{CHECKOUT}\n")
    return site


def install_hook(project, site, position):
    """As scikit-build-core and meson-python do at position 0, and setuptools at the end."""
    finder = f"""
        import importlib.util, sys

        class Wrapper:
            def __init__(self, loader):
                self.loader = loader

            def __getattr__(self, name):
                return getattr(self.loader, name)

        class Finder:
            def find_spec(name, path=None, target=None):
                if name == "fees":
                    file = {str(project.root / "lib/__init__.py")!r}
                    spec = importlib.util.spec_from_file_location(name, file)
                    spec.loader = Wrapper(spec.loader) if {position} == 0 else spec.loader
                    return spec

        sys.meta_path.insert({position}, Finder)
    """
    project.write({site / "finder.py": finder, site / "fees.pth": "import finder\n"})


@pytest.mark.parametrize(("position", "test"), [(0, IN_PROCESS), (9, in_child())], ids=["process", "child"])
def test_an_import_hook_that_gives_a_folder_another_name(project, site, position, test):
    install_hook(project, site, position)
    files = {"lib/__init__.py": FEES.format("caught", "missed"), "tests/test_fees.py": test}
    project.write(files).check_marks()


@pytest.mark.parametrize("linked", [False, True], ids=["copy", "link"])
def test_an_install_that_only_a_child_loads(project, site, linked):
    source, test = FEES.format("caught", "missed"), in_child().replace("check=True", "check=True, cwd='/'")
    project.write({"fees.py": source, "test_fees.py": test})
    (os.symlink if linked else shutil.copy)(project.root / "fees.py", site / "fees.py")
    project.check_marks()


def test_a_child_that_escapes_casts_doubt_only_on_what_it_loads(project, site):
    install_hook(project, site, 0)
    files = {
        "lib/__init__.py": FEES.format("unmeasured", "unmeasured"),
        "other.py": "def note():\n    return 3  # missed\n",
        "tests/test_fees.py": in_child("-I"),
        "tests/test_other.py": "import other\n\ndef test_note():\n    other.note()\n",
    }
    project.write(files).check_marks("--faultseed-source=lib", "--faultseed-source=other.py")


@pytest.mark.parametrize("test", [IN_PROCESS, in_child()], ids=["process", "child"])
def test_a_copy_somewhere_else(project, test):
    project.write({"src/fees.py": FEES.format("unmeasured", "unmeasured"), "tests/test_fees.py": test})
    project.environment["PYTHONPATH"] = str(
        shutil.copytree(project.root / "src", project.root.with_name("built"))
    )
    assert "another copy of this file" in project.check_marks().said


@pytest.mark.parametrize("test", [IN_PROCESS, in_child()], ids=["process", "child"])
def test_a_compiled_module_beside_the_source(project, test):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    source = """
        #include <Python.h>
        static PyObject *seven(PyObject *self, PyObject *none) { return PyLong_FromLong(7); }
        static PyMethodDef functions[] = {{"fee", seven, METH_NOARGS}, {"note", seven, METH_NOARGS}, {NULL}};
        static PyModuleDef module = {PyModuleDef_HEAD_INIT, "fees", NULL, -1, functions};
        PyMODINIT_FUNC PyInit_fees(void) { return PyModule_Create(&module); }
    """
    project.write(
        {"fees.py": FEES.format("unmeasured", "unmeasured"), "fees.c": source, "test_fees.py": test}
    )
    options = ["-shared", "-fPIC", "-I", sysconfig.get_path("include"), "-o", f"fees{EXTENSION_SUFFIXES[0]}"]
    subprocess.run(["cc", *options, "fees.c"], cwd=project.root, check=True)
    assert "a compiled module in place of this file" in project.check_marks().said


def test_a_cache_beside_the_bytecode_is_always_cold(project):
    test = """
        import pathlib, fees

        def test_fee():
            cache = pathlib.Path("__pycache__/fee.bin")
            cache.parent.mkdir(exist_ok=True)
            if not cache.exists():
                cache.write_text(str(fees.fee()))
            assert cache.read_text() == "7"
    """
    files = {"fees.py": FEES.format("caught", "unreached"), "test_fees.py": test, "__pycache__/fee.bin": "7"}
    project.write(files).check_marks()


def test_a_checker_that_skips_a_file_whose_time_is_unchanged(project):
    test = """
        import os, pathlib

        def test_style():
            cache, changed = pathlib.Path("checked"), str(os.stat("fees.py").st_mtime_ns)
            if not cache.exists() or cache.read_text() != changed:
                assert "return 8" not in pathlib.Path("fees.py").read_text()
                cache.write_text(changed)
    """
    project.write({"fees.py": FEES.format("caught", "missed"), "test_fees.py": test})
    assert project.pytest().status == 0
    project.check_marks("--faultseed-source=fees.py")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what a child opens")
@pytest.mark.parametrize("how", ['"-c", code', '"fees.py"'], ids=["import", "script"])
def test_a_python_child_is_followed_line_by_line(project, how):
    test = in_child().replace("fees.note(); ", "").replace('"-c", code', how)
    source = (
        FEES.format("caught", "unreached") + "\nassert __name__ == 'fees' or fee() == 7  # pragma: no mutate"
    )
    project.write({"fees.py": source, "test_fees.py": test}).check_marks()


@pytest.mark.parametrize(
    "load",
    [
        "subprocess.run([sys.executable, 'tool']).returncode == 0",
        "runpy.run_path('tool')['fee']() == 7",
        "SourceFileLoader('tool', 'tool').load_module().fee() == 7",
    ],
    ids=["child", "runpy", "loader"],
)
def test_a_source_that_is_loaded_through_a_link_of_another_name(project, load):
    source = "def fee():\n    return 7  # caught\n"
    source += "assert __name__ != '__main__' or fee() == 7  # pragma: no mutate"
    test = "import runpy, subprocess, sys\nfrom importlib.machinery import SourceFileLoader\n"
    project.write({"fees.py": source, "test_fees.py": f"{test}def test_fee(): assert {load}"})
    (project.root / "tool").symlink_to("fees.py")
    project.check_marks("--faultseed-source=fees.py")
