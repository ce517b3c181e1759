import doctest
import importlib
import pkgutil
import runpy
import subprocess
import sys
from pathlib import Path

from pytest_faultseed import estimators
from pytest_faultseed.settings import values

ROOT = Path(__file__).parents[2]


def test_what_is_imported():
    script = (
        "import sys, pytest_faultseed.estimators; print(*sys.modules); "
        "import pytest_faultseed.analysis.estimates; print(*sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    library, analysis = (set(line.split()) for line in output.splitlines())
    assert {name.split(".")[1] for name in library if name.startswith("pytest_faultseed.")} == {"estimators"}
    assert not analysis & {"pytest", "_pytest", "scipy.stats", "scipy.optimize", "scipy.integrate"}


def test_the_options_offer_the_library_s_methods():
    assert values.METHODS == estimators.METHODS


def test_docstring_examples():
    modules = [
        importlib.import_module(f"{estimators.__name__}.{module.name}")
        for module in pkgutil.iter_modules(estimators.__path__)
    ]
    outcomes = [doctest.testmod(module) for module in (estimators, *modules)]
    assert not any(outcome.failed for outcome in outcomes)
    assert sum(outcome.attempted for outcome in outcomes) > 20


def test_the_manual_s_examples():
    outcome = doctest.testfile(str(ROOT / "docs" / "estimators.md"), module_relative=False, encoding="utf-8")
    assert outcome.attempted
    assert not outcome.failed


def test_the_example_script(capsys):
    runpy.run_path(str(ROOT / "examples" / "estimators_alone.py"))
    assert "mills            5.3 remain" in capsys.readouterr().out  # 8 * 20 / 12 - 8


def test_default_limits_hold_on_real_faults(shared):
    main = runpy.run_path(str(shared / "tools" / "check_limits.py"))["main"]
    assert main(*sorted((shared / "data" / "kill-matrices").glob("*.json"))) == 0
