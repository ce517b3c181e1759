"""Real pytest runs on small projects."""

import json
import os
import signal
import subprocess
import sys
import textwrap
import time
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]

CALC = {
    "calc.py": """
        def add(a, b):
            return a + b  # caught

        def is_week(days):
            return days == 7  # missed

        def halve(a):
            return a / 2  # unreached
    """,
    "test_calc.py": """
        import calc

        def test_add():
            assert calc.add(2, 3) == 5

        def test_add_again():
            assert calc.add(4, 3) == 7

        def test_is_week_runs():
            calc.is_week(3)
    """,
}

_MARKS = {
    "# caught": "detected",
    "# missed": "missed",
    "# unreached": "unreached",
    "# unmeasured": "unmeasured",
}


@dataclass
class Result:
    status: int
    output: str
    run: dict | None

    @property
    def said(self):
        """The output, with its wrapping undone."""
        return " ".join(self.output.split())

    @property
    def verdicts(self):
        return [(seed["id"], seed["status"], seed["hits"]) for seed in self.run["seeds"]]

    def seeds_on(self, text):
        sources = self.run["sources"]
        return [s for s in self.run["seeds"] if text in sources[s["path"]].splitlines()[s["start"][0] - 1]]


class Project:
    def __init__(self, folder):
        self.root = folder / "my projèct"
        self.temp = folder / "tmp"
        self.report = folder / "run.json"
        self.root.mkdir(parents=True)
        self.temp.mkdir()
        self.home = folder / "home"
        self.home.mkdir()
        self.python = sys.executable
        self.environment = {name: text for name, text in os.environ.items() if not name.startswith("PYTEST_")}
        self.environment |= {
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
            "TMPDIR": str(self.temp),
            "HOME": str(self.home),
        }
        self.environment["PYTEST_PLUGINS"] = "pytest_faultseed.plugin"
        self.environment["PYTEST_ADDOPTS"] = "--faultseed-jobs=1"  # quicker, on projects this small
        self.write({"pytest.ini": "[pytest]\n"})

    def write(self, *groups):
        for files in groups:
            for name, text in files.items():
                path = self.root / name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(
                    text if isinstance(text, bytes) else textwrap.dedent(text).lstrip("\n").encode()
                )
        return self

    def use(self, *plugins):
        self.environment["PYTEST_PLUGINS"] += "".join(f",{plugin}" for plugin in plugins)
        return self

    def start(self, *arguments, prefix=("-m", "pytest"), cwd=None):
        return subprocess.Popen(
            [self.python, *prefix, *arguments],
            cwd=cwd or self.root,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            preexec_fn=hear_ctrl_c,
        )

    def finish(self, process):
        try:
            output = process.communicate(timeout=240)[0]
        finally:
            process.kill()
        assert "INTERNALERROR" not in output and "faultseed has a bug" not in output, output
        run = json.loads(self.report.read_text()) if self.report.exists() else None
        self.report.unlink(missing_ok=True)
        return Result(process.returncode, output, run)

    def pytest(self, *arguments, **how):
        return self.finish(self.start(*arguments, **how))

    def start_seeding(self, *arguments, seeds="all", **how):
        return self.start(f"--faultseed={seeds}", f"--faultseed-report=json:{self.report}", *arguments, **how)

    def seed(self, *arguments, **how):
        return self.finish(self.start_seeding(*arguments, **how))

    def command(self, *arguments):
        return self.pytest(*arguments, prefix=("-m", "pytest_faultseed.cli"))

    def git(self, *arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        subprocess.run(["git", *identity, *arguments], cwd=self.root, check=True, capture_output=True)

    def check_marks(self, *arguments, status=0, **how):
        """Try every seed on the marked lines, and hold each verdict against its mark."""
        result = self.seed(*arguments, **how)
        assert result.status == status, result.output
        expected, found = {}, {}
        for path in self.root.rglob("*.py"):
            name = path.relative_to(self.root).as_posix()
            for number, line in enumerate(path.read_bytes().decode("latin-1").split("\n"), 1):
                for mark, wanted in _MARKS.items():
                    if line.rstrip().endswith(mark) and "site-packages" not in name:
                        here = [
                            s for s in result.run["seeds"] if (s["path"], s["start"][0]) == (name, number)
                        ]
                        expected[name, line.strip()] = {wanted}
                        found[name, line.strip()] = {seed["status"] for seed in here}
        assert expected and found == expected, result.output
        return result

    def files(self):
        paths = [path for path in self.root.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
        return {path.relative_to(self.root).as_posix(): path.read_bytes() for path in paths}

    def leftovers(self):
        return [path.name for path in self.temp.iterdir() if not path.name.startswith("pytest-of-")]

    def processes(self):
        """Whatever this project's runs have left running."""
        found = []
        for path in Path("/proc").glob("[0-9]*/environ"):
            try:
                if f"TMPDIR={self.temp}".encode() in path.read_bytes():
                    found.append(int(path.parent.name))
            except OSError:
                continue
        return found


def hear_ctrl_c():
    """A shell's background job ignores it, and so would all that the job starts."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
