"""However code is loaded, referenced or run, the seed is in it."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.projects import CHECKOUT


@pytest.mark.smoke
def test_code_that_runs_at_import_and_collection(project):
    project.write(
        {
            "shapes.py": """
                import dataclasses

                def corners():
                    return 4  # caught

                A, B, C, D = range(corners())
                LIMIT = 3  # caught
                SPARE = 9  # missed

                def sizes():
                    return [2]  # caught

                @dataclasses.dataclass
                class Box:
                    depth: int = 5  # caught

                def padded(size, extra=2):  # caught
                    return size + extra
            """,
            "test_shapes.py": """
                import pytest
                from shapes import LIMIT, Box, padded, sizes

                @pytest.mark.parametrize("size", sizes())
                def test_even(size):
                    assert size % 2 == 0

                def test_values():
                    assert (LIMIT, Box().depth, padded(1)) == (3, 5, 3)
            """,
        }
    )
    result = project.check_marks("--faultseed-jobs=2")
    assert [seed["cause"] for seed in result.seeds_on("return 4")] == ["collection"]
    assert [seed["hits"] for seed in result.seeds_on("return [2]")] == [[0]]


@pytest.mark.smoke
def test_functions_held_anywhere_get_the_seed(project):
    project.write(
        {
            "held.py": """
                import functools

                def make(step):
                    def advance(value):
                        return value + step  # caught
                    return advance

                def loses_closure(step):
                    def get():
                        value = step  # caught
                        return value
                    return get

                def countdown():
                    while True:
                        yield 3  # caught

                def maybe_generator(flag):
                    if flag:
                        _ = yield  # caught

                def scaled(factor, value):
                    return factor * value  # caught

                async def later():
                    return 8  # caught

                def template():
                    return 9  # caught

                def quiet():
                    return 6  # missed

                def unused():
                    return 7  # unreached
            """,
            "test_held.py": """
                import asyncio, functools, types
                import held

                advance, get, paused = held.make(2), held.loses_closure(4), held.countdown()
                TABLE = {"triple": functools.partial(held.scaled, 3)}

                CODE = held.template.__code__

                def test_code_kept_apart_from_its_function():
                    assert types.FunctionType(CODE, {})() == 9

                def test_closures():
                    assert (advance(5), get()) == (7, 4)

                def test_generator_made_at_import():
                    assert next(paused) == 3

                def test_still_a_generator():
                    assert list(held.maybe_generator(False)) == []

                def test_registry():
                    assert TABLE["triple"](5) == 15

                def test_coroutine():
                    assert asyncio.run(held.later()) == 8

                def test_quiet():
                    held.quiet()
            """,
        },
    )
    result = project.check_marks()
    assert {seed["isolation"] for seed in result.seeds_on("factor * value")} == {"swap"}


@pytest.mark.parametrize(
    "load",
    [
        "importlib.reload(importlib.import_module('job')).answer()",
        "runpy.run_path('job.py')['answer']()",
        "(exec(pathlib.Path('job.py').read_text(), names := {}), names['answer']())[1]",
        "(exec(inspect.getsource(importlib.import_module('job')), names := {}), names['answer']())[1]",
        "int(subprocess.check_output([sys.executable, 'job.py'], env={}))",
        "multiprocessing.get_context('spawn').Pool(1).apply(importlib.import_module('job').answer)",
        "multiprocessing.get_context('fork').Pool(1).apply(importlib.import_module('job').answer)",
        "(sys.settrace(None), importlib.import_module('job').answer())[1]",
    ],
    ids=["reload", "runpy", "exec", "getsource", "script", "spawn", "fork", "no-tracer"],
)
def test_other_ways_of_loading_and_running(project, load):
    project.write(
        {
            "job.py": """
                def answer():
                    return 42  # caught

                if __name__ == "__main__":  # pragma: no mutate
                    print(answer())  # pragma: no mutate
            """,
            "test_job.py": f"""
                import importlib, inspect, multiprocessing, pathlib, runpy, subprocess, sys

                def test_answer():
                    assert {load} == 42
            """,
        },
    )
    project.check_marks()


def test_a_thread_started_at_import(project):
    project.write(
        {
            "courier.py": """
                from concurrent.futures import ThreadPoolExecutor

                POOL = ThreadPoolExecutor()  # pragma: no mutate
                POOL.submit(int).result()  # pragma: no mutate

                def distance():
                    return 12  # caught

                def stops():
                    return 3  # missed
            """,
            "test_courier.py": """
                import courier

                def test_in_the_pool():
                    courier.POOL.submit(courier.stops).result()
                    assert courier.POOL.submit(courier.distance).result() == 12
            """,
        }
    )
    assert "because a thread was started before the first test" in project.check_marks().said


def test_code_under_test_that_is_a_pytest_plugin(project):
    project.write(
        {
            "pytest.ini": "[pytest]\naddopts = -p gadget\n",
            "gadget.py": """
                import pytest

                SIZE = 3  # caught

                @pytest.fixture
                def size():
                    return SIZE
            """,
            "test_gadget.py": "def test_size(size):\n    assert size == 3\n",
        }
    )
    assert "each with a new interpreter" in project.check_marks().said


def test_odd_encodings_and_line_endings(project):
    project.write(
        {
            "latin.py": b"# coding: latin-1\r\ndef drink():\r\n    return 'Caf\xe9'  # caught\r\n",
            "marked.py": b"\xef\xbb\xbfSIZE = 7  # caught\n",
            "broken.py": "def (:\n",
            "test_odd.py": """
                import latin, marked

                def test_both():
                    assert (latin.drink(), marked.SIZE) == ("Café", 7)
            """,
        }
    )
    assert "broken.py" in project.check_marks().said


class TestInstalled:
    @pytest.fixture
    def site(self, project):
        """A virtual environment inside the project, which also sees the packages of this one."""
        venv.create(project.root / ".venv", symlinks=True)
        project.python = str(project.root / ".venv/bin/python")
        ask = "import sysconfig; print(sysconfig.get_path('purelib'))"
        site = Path(subprocess.check_output([project.python, "-c", ask], encoding="utf-8").strip())
        (site / "outer.pth").write_text(f"{sysconfig.get_path('purelib')}\n{CHECKOUT}\n")
        project.write(
            {
                "src/tariff/__init__.py": """
                    def duty():
                        return 12  # caught

                    def fee():
                        return 5  # caught

                    def note():
                        return 3  # missed
                """,
                "tests/test_tariff.py": """
                    import subprocess, sys
                    import tariff

                    def test_duty():
                        tariff.note()
                        assert tariff.duty() == 12

                    def test_fee_in_a_bare_subprocess():
                        code = "import tariff; print(tariff.fee())"
                        assert subprocess.check_output([sys.executable, "-c", code], env={}) == b"5\\n"
                """,
            },
        )
        return site

    def install_copy(self, project, site):
        (site / "tariff").mkdir()
        (site / "tariff/__init__.py").write_bytes((project.root / "src/tariff/__init__.py").read_bytes())

    def install_hook(self, project, site):
        finder = f"""
            import importlib.machinery, sys

            class Finder:
                def find_spec(name, path=None, target=None):
                    if name == "tariff":
                        return importlib.machinery.PathFinder.find_spec(name, [{str(project.root / "src")!r}])

            sys.meta_path.append(Finder)
        """
        project.write({site.relative_to(project.root) / "finder.py": finder})
        (site / "tariff.pth").write_text("import finder\n")

    def install_path(self, project, site):
        (site / "tariff.pth").write_text(f"import sys; sys.path.append({str(project.root / 'src')!a})\n")

    @pytest.mark.parametrize("how", ["copy", "hook", "path"])
    def test_the_seed_reaches_the_installed_project(self, project, site, how):
        getattr(self, f"install_{how}")(project, site)
        project.check_marks()

    def test_a_stale_copy_gives_no_verdict(self, project, site):
        self.install_copy(project, site)
        with (site / "tariff/__init__.py").open("a") as file:
            file.write("OLD = 1\n")
        result = project.seed("--faultseed-fail-over=100")
        assert {seed["status"] for seed in result.run["seeds"]} == {"unmeasured"}
        assert "reinstall the project" in result.said
        assert result.status == 1

    def test_a_subprocess_that_ignores_the_environment_gives_no_false_miss(self, project, site):
        self.install_path(project, site)
        test = project.root / "tests/test_tariff.py"
        test.write_text(test.read_text().replace('"-c"', '"-I", "-c"'))
        result = project.seed()
        assert [seed["status"] for seed in result.run["seeds"] if seed["original"] == "5"] == ["unmeasured"]


def test_started_from_outside_with_data_beside_the_project(project):
    (project.root.parent / "rates.txt").write_text("12")
    project.write(
        {
            "rates.py": "def rate():\n    return 12  # caught\n",
            "test_rates.py": """
                import pathlib, rates

                def test_rate():
                    assert rates.rate() == int((pathlib.Path(__file__).parents[1] / "rates.txt").read_text())
            """,
        }
    )
    project.check_marks(f"../{project.root.name}", cwd=project.temp)
    project.check_marks(str(project.root), cwd=sys.prefix)


@pytest.mark.parametrize(
    "guard",
    [
        "OWNER = os.getpid(); forked = lambda: os.getpid() != OWNER",
        "SEEN = []; os.register_at_fork(after_in_child=lambda: SEEN.append(1)); forked = lambda: SEEN",
    ],
)
def test_code_that_takes_another_path_in_a_fork(project, guard):
    files = {
        "pool.py": f"""
            import os
            {guard}  # pragma: no mutate

            def size():
                if forked():
                    return 4  # unreached
                return 4  # caught

            def name():
                return 7  # caught
        """,
        "test_pool.py": """
            import pool

            def test_size():
                assert pool.size() == 4

            def test_name():
                assert pool.name() == 7
        """,
    }
    result = project.write(files).check_marks()
    assert [seed["isolation"] for seed in result.seeds_on("return 7")] == ["swap"]


@pytest.mark.parametrize(
    "run",
    [
        "sys.setprofile(note); len(''); sys.setprofile(None)",
        "sys.addaudithook(lambda event, _: event == 'ours' and note()); sys.audit('ours')",
    ],
)
def test_code_that_runs_inside_the_interpreters_hooks(project, run):
    files = {
        "hooked.py": "def value():\n    return 3  # caught\n",
        "test_hooked.py": f"""
            import sys, hooked

            def test_hook():
                seen = []
                note = lambda *_: seen.append(hooked.value())
                {run}
                assert seen[0] == 3
        """,
    }
    project.write(files).check_marks()


def test_tests_that_ask_how_python_was_started(calc):
    test = "import __main__\n\ndef test_main():\n    assert __main__.__spec__.name == 'pytest.__main__'\n"
    calc.write(
        {"test_main.py": test + "    assert __main__.__file__.endswith('__main__.py')\n"}
    ).check_marks()


def test_code_that_a_warning_filter_imports(project):
    files = {
        "pytest.ini": "[pytest]\nfilterwarnings = ignore::tokens.Weak\n",
        "tokens.py": """
            class Weak(Warning): pass
            SIZE = 4  # caught
            SPARE = 5  # missed

            def double(n):
                return n * 2  # caught

            def note():
                return 1  # missed
        """,
        "test_tokens.py": """
            import tokens

            def test_it():
                tokens.note()
                assert tokens.double(tokens.SIZE) == 8
        """,
    }
    result = project.write(files).check_marks()
    ways = {line: {seed["isolation"] for seed in result.seeds_on(line)} for line in ("SIZE", "n * 2")}
    assert ways == {"SIZE": {"fresh"}, "n * 2": {"swap"}} and "Some seeds ran the slower way" in result.said


@pytest.mark.parametrize("hook", ["pytest_report_header", "pytest_terminal_summary"])
def test_code_that_only_a_reporting_hook_runs(project, hook):
    files = {
        "about.py": "def version():\n    return 3  # caught\n\ndef motto():\n    return 1  # missed\n",
        "conftest.py": f"import about\n\ndef {hook}():\n    assert about.version() == 3\n",
        "test_about.py": "import about\n\ndef test_motto():\n    about.motto()\n",
    }
    project.write(files).check_marks()


def test_an_import_starts_from_a_pytest_that_has_loaded_its_conftest_files(project, tmp_path):
    log = tmp_path / "loads"
    files = {
        "conftest.py": f"open({str(log)!r}, 'a').write('x')",
        "calc.py": "".join(f"n{n} = abs({n})  # caught\n" for n in range(1, 9)),
        "test_calc.py": "from calc import *\ndef test_sum(): assert n1+n2+n3+n4+n5+n6+n7+n8 == 36",
    }
    seeds = project.write(files).check_marks().run["seeds"]
    assert len(log.read_text()) < 8 < len(seeds)


def test_in_a_long_suite_a_seed_at_import_or_in_a_fixture_goes_to_the_tests_near_it(project):
    files = {
        "routes.py": """
            from registry import route

            @route(7)  # caught
            def index():
                return None

            @route(20)  # caught
            def about():
                return None

            def limit():
                return 3  # caught
        """,
        "registry.py": """
            PAGES = {}

            def route(number):
                return lambda page: PAGES.setdefault(number, page)
        """,
        "test_routes.py": """
            import os, time
            import pytest, routes, registry

            @pytest.fixture(scope="session")
            def limit():
                return routes.limit()

            def test_slow(limit):
                time.sleep(0 if "FAULTSEED_WORKER" in os.environ else 5.1)
                assert 20 in registry.PAGES and 7 in registry.PAGES and limit == 3

            def test_index():
                registry.PAGES[7]()

            def test_about():
                routes.about()

            def test_limit():
                assert routes.limit() == 3
        """,
    }
    result = project.write(files).check_marks("--faultseed-source=routes.py")
    assert {tuple(seed["hits"]) for seed in result.seeds_on("route(7)")} == {(1,)}
    assert {tuple(seed["hits"]) for seed in result.seeds_on("route(20)")} == {(0,)}  # found by the plain run
    assert [seed["hits"] for seed in result.seeds_on("return 3")] == [[3]]


def test_in_a_long_suite_seeds_that_any_test_may_notice_get_a_sample_and_their_true_hits(project):
    files = {
        "models.py": """
            import enum

            class Size(enum.Enum):
                SMALL = 10  # caught
                MEDIUM = 20  # missed
                LARGE = 30  # caught
        """,
        "test_models.py": """
            import os, time
            from models import Size

            def test_first():
                assert Size.SMALL.value == 10

            def test_slow(pytestconfig):
                time.sleep(0 if "FAULTSEED_WORKER" in os.environ else 5.1)
                with open(os.environ["TALLY"], "a") as tally:
                    tally.write(pytestconfig.getoption("assertmode")[0])

            def test_last():
                assert Size.SMALL.value == 10 and Size.LARGE.value == 30
        """,
    }
    tally = project.root.parent / "tally"
    project.environment["TALLY"] = str(tally)
    project.write(files)
    result = project.check_marks()
    assert {tuple(seed["hits"]) for seed in result.seeds_on("SMALL")} == {(0, 2)}
    assert {tuple(seed["hits"]) for seed in result.seeds_on("LARGE")} == {(2,)}
    in_forks = tally.read_text().count("p")  # which have plain asserts
    assert in_forks == 1 + len(result.seeds_on("# caught"))  # the survey, and none for a miss

    fails_plain_runs = """
        import os
        def pytest_collection(session):
            assert "FAULTSEED_WORKER" not in os.environ or session.config.getoption("assertmode") == "plain"
    """
    unconfirmed = project.write({"conftest.py": fails_plain_runs}).check_marks()
    assert not any(seed["confirmed"] for seed in unconfirmed.seeds_on("MEDIUM"))
