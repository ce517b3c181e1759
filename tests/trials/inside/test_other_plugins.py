"""Other plugins keep working, and what they store is the same as without us."""

import re
from xml.etree import ElementTree

import pytest

FUNCTIONS = {
    "maths.py": "def shift(n):\n    return n + 7  # caught\n\ndef same(n):\n    return n == 7  # missed\n"
}


def with_plugin(project, module, tests):
    pytest.importorskip(module)
    return project.use(module).write(FUNCTIONS, {"test_maths.py": tests})


def test_pytest_cov_keeps_its_figures(calc):
    pytest.importorskip("pytest_cov")
    calc.use("pytest_cov.plugin")
    arguments = ("--cov=calc", "--cov-fail-under=80", "--cov-report=term-missing")
    plain, seeded = calc.pytest(*arguments), calc.check_marks(*arguments)
    figures = [re.search(r"calc\.py +\d.*", result.output)[0] for result in (plain, seeded)]
    assert figures[0] == figures[1] and "83%" in figures[0]


def test_coverage_run_keeps_its_figures(calc):
    calc.write({".coveragerc": "[run]\nsource = .\npatch = subprocess\n"})
    calc.check_marks(prefix=("-m", "coverage", "run", "-m", "pytest"))
    assert len(list(calc.root.glob(".coverage.*"))) == 1
    calc.pytest("combine", prefix=("-m", "coverage"))
    assert re.search(r"calc\.py +6 +1 ", calc.pytest("report", prefix=("-m", "coverage")).output)


def test_junit_file_cache_and_log_are_those_of_the_visible_run(calc, tmp_path):
    junit, cache, log = tmp_path / "junit.xml", tmp_path / "cache", tmp_path / "log"
    calc.write({"test_log.py": "import logging\n\ndef test_log():\n    logging.warning('once')\n"})
    calc.check_marks(f"--junitxml={junit}", "-o", f"cache_dir={cache}", f"--log-file={log}")
    suite = ElementTree.parse(junit).find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("4", "0")
    properties = {found.get("name"): found.get("value") for found in suite.find("properties")}
    assert (properties["faultseed_found"], properties["faultseed_lower"]) == ("0", "0")
    assert int(properties["faultseed_upper"]) > 0
    assert not (cache / "v/cache/lastfailed").exists()
    assert log.read_text().count("once") == 1


def test_hypothesis(project):
    pytest.importorskip("hypothesis")
    tests = """
        from hypothesis import given, settings, strategies
        import maths

        class TestMaths:
            @settings(max_examples=5, derandomize=False, deadline=None)
            @given(strategies.integers())
            def test_shift(self, n):
                maths.same(n)
                assert maths.shift(n) - n == 7
    """
    project.environment.pop("CI", None)  # where Hypothesis keeps no database
    with_plugin(project, "_hypothesis_pytestplugin", tests).check_marks()
    assert not list(project.root.glob(".hypothesis/examples/*/*"))


def test_asyncio(project):
    tests = """
        import pytest, maths

        @pytest.mark.asyncio
        async def test_shift():
            maths.same(1)
            assert maths.shift(1) == 8
    """
    with_plugin(project, "pytest_asyncio.plugin", tests).check_marks()


def test_randomly_shuffles_the_trials_as_it_did_the_visible_run(project, tmp_path):
    tests = f"""
        import random
        import pytest, maths

        @pytest.mark.parametrize("n", range(6))
        def test_shift(n):
            maths.same(n)
            print(n, random.random(), file=open({str(tmp_path / "drawn")!r}, "a"))
            assert n % 2 or maths.shift(n) == n + 7
    """
    result = with_plugin(project, "pytest_randomly", tests).check_marks()
    even = [index for index, test in enumerate(result.run["tests"]) if int(test["id"][-2]) % 2 == 0]
    assert {tuple(seed["hits"]) for seed in result.seeds_on("n + 7")} == {tuple(even)}
    assert len(set((tmp_path / "drawn").read_text().splitlines())) == 6


def test_rerunfailures_beside_xdist(project):
    pytest.importorskip("xdist")
    tests = """
        import itertools, maths

        RUNS = itertools.count()

        def test_second_time_lucky():
            maths.same(1)
            assert next(RUNS) and maths.shift(1) == 8
    """
    result = with_plugin(project, "pytest_rerunfailures", tests).use("xdist.plugin").check_marks("--reruns=1")
    assert (result.run["tests"][0]["outcome"], result.run["faults"]) == ("flaky", [])
    assert {seed["isolation"] for seed in result.seeds_on("# caught")} == {"swap"}


@pytest.mark.parametrize("method", ["signal", "thread"])
def test_timeout(project, method):
    tests = """
        import time, maths

        def test_shift():
            maths.same(1)
            time.sleep(0 if maths.shift(1) == 8 else 1.5)
    """
    arguments = ("--timeout=0.3", f"--timeout-method={method}", "--faultseed-exclude-operators=number")
    with_plugin(project, "pytest_timeout", tests).check_marks(*arguments)


def test_doctests(project):
    source = '''
        def shift(n):
            """
            >>> shift(1), same(1) in (True, False)
            (8, True)
            """
            return n + 7  # caught

        def same(n):
            return n == 7  # missed
    '''
    result = project.write({"maths.py": source}).check_marks("--doctest-modules")
    assert {seed["isolation"] for seed in result.seeds_on("# caught")} == {"swap"}


def test_subtests(project):
    tests = """
        import unittest, maths

        class TestMaths(unittest.TestCase):
            def test_shift(self):
                for n in range(3):
                    with self.subTest(n=n):
                        maths.same(n)
                        self.assertEqual(maths.shift(n), n + 7)
                with self.subTest("optional"):
                    self.skipTest("not installed")
    """
    result = project.write(FUNCTIONS, {"test_maths.py": tests}).check_marks()
    assert {tuple(seed["hits"]) for seed in result.seeds_on("n + 7")} == {(0,)}


def test_a_django_project_with_its_test_database(project):
    pytest.importorskip("pytest_django")
    project.use("pytest_django.plugin").write(
        {
            "pytest.ini": "[pytest]\nDJANGO_SETTINGS_MODULE = site_settings\n",
            "site_settings.py": """
                INSTALLED_APPS = ["library"]
                DATABASES = {"default": {"ENGINE": "django.db.backends.sqlite3", "TEST": {"NAME": "test.db"}}}
                USE_TZ = True
            """,
            "library/__init__.py": "",
            "library/models.py": """
                from django.db import models

                class Book(models.Model):
                    pages = models.IntegerField(default=10)  # caught

                    def sheets(self):
                        return self.pages - 4  # caught

                    def is_thick(self):
                        return self.pages > 500  # missed
            """,
            "test_library.py": """
                from library.models import Book

                def test_book(db):
                    Book.objects.create().is_thick()
                    assert Book.objects.get().sheets() == 6
            """,
        }
    )
    project.check_marks("--faultseed-source=library", "--faultseed-jobs=2")


def test_xunit_style_tests(project):
    tests = """
        import unittest, maths

        class TestMaths(unittest.TestCase):
            @classmethod
            def setUpClass(cls):
                cls.base = 1

            def tearDown(self):
                self.assertEqual(maths.shift(self.base), 8)

            def test_same(self):
                maths.same(self.base)

            @unittest.expectedFailure
            def test_known(self):
                self.assertIsNone(maths.same(1))

            @unittest.skip("not today")
            def test_skipped(self):
                self.fail()
    """
    project.write(FUNCTIONS, {"test_maths.py": tests}).check_marks()


def test_a_plugin_that_replaces_parameters(project):
    files = {
        "conftest.py": """
            import pytest

            @pytest.hookimpl(tryfirst=True)
            def pytest_fixture_setup(request):
                if callable(getattr(request, "param", None)):
                    request.param = request.param()
        """,
        "test_maths.py": """
            import pytest, maths

            @pytest.mark.parametrize("n", [lambda: 1])
            def test_shift(n):
                maths.same(n)
                assert maths.shift(n) == 8
        """,
    }
    assert "slower way" not in project.write(FUNCTIONS, files).check_marks().said


def test_gevent_patching_threads_and_pipes(calc):
    pytest.importorskip("gevent")
    calc.write({"conftest.py": "from gevent import monkey\nmonkey.patch_all()\n"}).check_marks()


def test_syrupy_failing_the_session_for_an_unused_snapshot(project):
    pytest.importorskip("syrupy")
    files = {
        "test_maths.py": """
            import maths

            def test_shift(snapshot):
                maths.same(1)
                if maths.shift(1) == 8:
                    assert snapshot == 5
        """,
        "__snapshots__/test_maths.ambr": "# serializer version: 1\n# name: test_shift\n  5\n# ---\n",
    }
    project.use("syrupy").write(FUNCTIONS, files).check_marks()


@pytest.mark.skipif(pytest.version_tuple < (9,), reason="subtests are new in pytest 9")
def test_the_last_hit_ends_at_its_first_failed_subtest(project, tmp_path):
    log = tmp_path / "finished"
    test = f"""
        import unittest, fees

        class TestFees(unittest.TestCase):
            def test_fee(self):
                with self.subTest():
                    self.skipTest("this ends nothing")
                with self.subTest():
                    self.assertEqual(fees.fee(), 7)
                open({str(log)!r}, "a").write(str(fees.fee()))
    """
    project.write({"fees.py": "def fee():\n    return 7  # caught\n", "test_fees.py": test}).check_marks()
    assert set(log.read_text()) == {"7"}


def test_misses_are_confirmed_under_xdist_with_coverage_and_a_log_file(calc, tmp_path):
    options = ("-n1", "--cov=calc", "--cov-fail-under=1", f"--log-file={tmp_path / 'log'}", "-Werror")
    result = calc.use("xdist.plugin", "pytest_cov.plugin").check_marks(*options)
    assert all(seed["confirmed"] or seed["hits"] for seed in result.run["seeds"]), result.output
    assert "The tests change" not in result.said
