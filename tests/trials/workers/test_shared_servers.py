"""True verdicts, and a server left as it was, when the tests use one that they did not start."""

import signal
import sys

import pytest

from tests.projects import wait_until
from tests.servers import STORE_CLIENT, running_postgres, running_redis, running_store
from tests.trials.workspace.test_confinement import needs_kernel

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

FEES = """
    def fee(amount):
        return amount * 2  # caught

    def rebate(amount):
        return amount - 3  # missed
"""


@pytest.fixture
def store(project):
    with running_store() as store:
        project.environment["STORE_PORT"] = str(store.port)
        project.write({"conftest.py": STORE_CLIENT})
        yield store


def reset_command(project, *statements):
    script = project.home / "reset.py"
    script.write_text("\n".join([STORE_CLIENT.replace(", pytest", "").partition("@")[0], *statements]))
    return f"--faultseed-reset={sys.executable} {script}"


CART = {
    "cart.py": """
        def adds():
            return True  # caught

        def starts_empty():
            return True  # {}
    """,
    "test_cart.py": """
        import cart

        def test_add(store):
            if cart.starts_empty():
                store("drop", "cart")
            if cart.adds():
                store("add", "cart")
            assert store("get", "cart") == "1"
    """,
}


def test_a_failure_that_comes_of_an_earlier_run_is_no_detection(project, store):
    result = project.write(CART, {"cart.py": CART["cart.py"].format("unmeasured")}).check_marks()
    assert "sees what the run before it left on a server" in result.said
    assert result.run["scope"]["servers"] == [store.address]
    assert result.output.index(store.address) < result.output.index("faultseed: trying")


def test_with_a_reset_each_run_finds_the_server_as_it_was(project, store):
    project.write(CART, {"cart.py": CART["cart.py"].format("missed")})
    project.check_marks(reset_command(project, "ask('drop', 'cart')"), "--faultseed-jobs=2")
    assert store.data == {}


PURGE = {
    "purge.py": """
        def is_old(name):
            return name == "old"
    """,
    "test_purge.py": """
        import purge

        def test_preloaded(store):
            assert store("get", "rate") == "5"

        def test_purge(store):
            for name in store("names").split():
                if purge.is_old(name):
                    store("drop", name)
    """,
}


def test_a_seed_that_spoils_the_server_is_named_and_no_test_is_blamed(project, store):
    store.data["rate"] = 5
    result = project.write(PURGE).seed()
    [culprit] = [seed for seed in result.run["seeds"] if "!=" in seed["replacement"]]
    assert f"Seed {culprit['id']} (purge.py:2) has changed the server at {store.address}" in result.said
    assert culprit["status"] == "unmeasured"
    assert not any(seed["status"] == "detected" or seed["confirmed"] for seed in result.run["seeds"])
    assert "deselect" not in result.said and "sometimes failed" not in result.said


def test_a_reset_that_fails_is_reported_before_any_seed_runs(project, store):
    store.data["rate"] = 5
    result = project.write(PURGE).seed(reset_command(project, "raise SystemExit('no such database')"))
    assert "--faultseed-reset ended with status 1 (no such database). Correct the command" in result.said
    assert store.data == {"rate": 5} and not result.run["seeds"]


def database_fixture(name):
    """It is named by this expression, and slow enough to be kept from one seed to the next."""
    return f"""{STORE_CLIENT}
@pytest.fixture(scope="session", autouse=True)
def database(request):
    name = {name}
    ask("add", name)
    __import__("time").sleep(0.05)
    yield name
    ask("drop", name)
"""


TESTS_OF_FEES = """
    import fees

    def test_fee(store, database):
        assert store("get", database) == "1"
        assert fees.fee(4) == 8

    def test_rebate():
        fees.rebate(4)
"""


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("getattr(request.config, 'workerinput', {}).get('workerid', 'main')", {"main", "gw0", "gw1"}),
        ("os.environ.get('PYTEST_XDIST_WORKER', 'main')", {"main", "gw0", "gw1"}),
        ("'main'", {"main"}),
    ],
    ids=["worker input", "variable", "one for all"],
)
def test_workers_have_a_database_each_or_take_turns(project, store, name, expected):
    project.write({"conftest.py": database_fixture(name), "fees.py": FEES, "test_fees.py": TESTS_OF_FEES})
    result = project.check_marks("--faultseed-jobs=2")
    changes = [request for request in store.requests if request[0] != "get"]
    assert {database for _, database in changes} == expected
    for database in expected:  # it was never made twice at once, and was dropped each time
        verbs = [verb for verb, one in changes if one == database]
        assert verbs == ["add", "drop"] * (len(verbs) // 2)
    assert len(result.run["notes"]) == 1, result.output


def test_a_suite_that_fails_as_a_worker_runs_without_that_identity(project, store):
    store.data["main"] = 1
    fixture = """
@pytest.fixture
def database(request):
    return getattr(request.config, "workerinput", {}).get("workerid", "main")
"""
    project.write({"conftest.py": STORE_CLIENT + fixture})
    project.write({"fees.py": FEES, "test_fees.py": TESTS_OF_FEES}).check_marks("--faultseed-jobs=2")


def test_workers_that_collide_despite_their_names_go_on_one_at_a_time(project, store):
    name = "'main' if getattr(request.config, 'workerinput', {}).get('workerid') else 'visible'"
    project.write({"conftest.py": database_fixture(name), "fees.py": FEES, "test_fees.py": TESTS_OF_FEES})
    project.check_marks("--faultseed-jobs=2")
    assert store.data == {}


WAITING = {
    "waiting.py": "def is_ready():\n    return True  # caught\n",
    "test_waiting.py": """
        import waiting

        def test_waits(store):
            if not waiting.is_ready():
                store("get", "hanging")
                while True:
                    pass
    """,
}


def test_a_run_that_hangs_tears_its_fixtures_down(project, store):
    project.write(WAITING, {"conftest.py": database_fixture("'main'")}).check_marks("--faultseed-timeout=0.5")
    verbs = [verb for verb, name in store.requests if name == "main"]
    assert verbs == ["add", "drop"] * (len(verbs) // 2)


def test_ctrl_c_tears_the_fixtures_down_and_resets(project, store):
    project.write(WAITING, {"conftest.py": database_fixture("'main'")})
    process = project.start_seeding("--faultseed-timeout=200", reset_command(project, "ask('get', 'reset')"))
    wait_until(lambda: ["get", "hanging"] in store.requests)
    process.send_signal(signal.SIGINT)
    assert project.finish(process).run["scope"]["partial"]
    assert store.data == {} and store.requests[-1] == ["get", "reset"]


def test_what_is_set_up_before_the_first_test_is_taken_down(project, store):
    hooks = """
NAME = os.environ.get("PYTEST_XDIST_WORKER", "main")

def pytest_configure():
    assert ask("add", NAME) == "1"

def pytest_unconfigure():
    ask("drop", NAME)

@pytest.fixture
def database():
    return NAME
"""
    project.write({"conftest.py": STORE_CLIENT + hooks, "fees.py": FEES, "test_fees.py": TESTS_OF_FEES})
    project.check_marks("--faultseed-jobs=2")
    assert store.data == {}


def test_a_costly_fixture_is_set_up_for_a_worker_and_not_for_each_seed(project):
    count = 16
    marks = project.home / "marks"
    marks.touch()
    source = "".join(f"def f{n}(a):\n    return a + {n + 1}  # caught\n\n" for n in range(count))
    source += "def make():\n    def view():\n        return 7  # caught\n    return view\n\n"
    source += "def capacity():\n    return 3  # caught\n"
    tests = f"""
        import time, pytest, app

        @pytest.fixture(scope="session", autouse=True)
        def made():
            open({str(marks)!r}, "a").write("x")
            time.sleep(0.2)
            return app.make(), app.capacity()

        @pytest.mark.parametrize("n", range({count}))
        def test_f(n):
            assert getattr(app, f"f{{n}}")(5) == n + 6

        def test_made(made):
            assert (made[0](), made[1]) == (7, 3)
    """
    result = project.write({"app.py": source, "test_app.py": tests}).check_marks(
        f"--faultseed-writable={marks}"
    )
    assert len(marks.read_text()) < len(result.run["seeds"]) / 2


DJANGO = {
    "pytest.ini": "[pytest]\npythonpath = .\nDJANGO_SETTINGS_MODULE = tests.settings\n",
    "tests/settings.py": """
        import os
        INSTALLED_APPS = ["shop"]
        DATABASE = {"ENGINE": "django.db.backends.postgresql", "NAME": "shop", "USER": "app"}
        DATABASES = {"default": DATABASE | {"HOST": os.environ["SOCKET_FOLDER"]}}
    """,
    "shop/__init__.py": "",
    "shop/models.py": "from django.db import models\nclass Order(models.Model):\n    pass\n",
    "shop/fees.py": FEES,
    "tests/test_fees.py": """
        from shop import fees
        from shop.models import Order

        def test_fee(db):
            Order.objects.create()
            assert fees.fee(4 * Order.objects.count()) == 8

        def test_rebate(db):
            fees.rebate(Order.objects.create().pk)
    """,
}


@needs_kernel
def test_django_on_postgresql_leaves_only_what_a_plain_run_leaves(project):
    pytest.importorskip("psycopg2")
    with running_postgres() as server:
        project.environment["SOCKET_FOLDER"] = str(server.folder)
        project.write(DJANGO).use("pytest_django.plugin")
        result = project.check_marks("--faultseed-jobs=2", "--faultseed-source=shop/fees.py", "--reuse-db")
        assert server.query("select datname from pg_database where datname like '%shop%'") == ["test_shop"]
        assert "being accessed by other users" not in (server.folder / "log").read_text()
    assert result.run["scope"]["servers"] == [server.address]


@needs_kernel
def test_a_program_that_talks_to_redis_is_seen_and_reset(project):
    with running_redis() as path:
        client = f"""
            import subprocess, pytest

            @pytest.fixture
            def store():
                def ask(verb, name):
                    verb = {{"add": "incr", "drop": "del"}}.get(verb, verb)
                    command = ["redis-cli", "-s", "{path}", verb, name]
                    return subprocess.check_output(command, text=True).strip()
                return ask
        """
        project.write(CART, {"cart.py": CART["cart.py"].format("missed"), "conftest.py": client})
        result = project.check_marks(f"--faultseed-reset=redis-cli -s {path} flushall")
    assert result.run["scope"]["servers"] == [str(path)]
