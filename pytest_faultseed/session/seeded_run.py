"""The plugin of a run with seeds: it measures after the last test, and reports at the end."""

from __future__ import annotations

import contextlib
import gc
import os
import signal
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.session import restore_imports
from pytest_faultseed.session.observer import Observer, now
from pytest_faultseed.session.preparation import prepare
from pytest_faultseed.session.progress import time_spent
from pytest_faultseed.session.request import RunRequest
from pytest_faultseed.session.start import GATES_PASSED
from pytest_faultseed.settings.loading import Settings
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.system.platforms import cores
from pytest_faultseed.trials.workers.messages import Collected, Prepare, Surveyed, TrialSettings
from pytest_faultseed.trials.workspace.confinement.connections import look_up
from pytest_faultseed.trials.workspace.confinement.kernel import find_support

_RUNS_NO_TEST = {
    "collectonly": "--collect-only",
    "setupplan": "--setup-plan",
    "setuponly": "--setup-only",
    "showfixtures": "--fixtures",
    "show_fixtures_per_test": "--fixtures-per-test",
}


class SeededRun:
    """Sets the supervisor going before the tests, and tries the seeds after them."""

    def __init__(
        self, config: pytest.Config, request: RunRequest, observer: Observer, launch: Launch
    ) -> None:
        self._began = now()
        self._config = config
        self._request = request
        self._observer = observer
        self._pristine = restore_imports.Pristine()
        support = find_support(request.settings.confine)
        addresses = look_up(request.settings.connect, request.settings.root)
        self._prepared = prepare(config, request, launch)
        self._record = self._prepared.record
        settings, original = request.settings, self._prepared.original
        trial_settings = TrialSettings(
            settings.estimate.hits,
            settings.jobs or cores(),
            settings.fresh,
            settings.timeout,
            settings.confine,
            settings.writable,
            addresses,
            settings.connect_only,
            resets=bool(settings.reset),
        )
        self._pool = original and Prepare(original, launch, trial_settings, support)
        self._nodes: list[Any] | None = None
        self._measured = False
        self._trying = True
        self._surveyed: Surveyed | None = None
        self._texts: list[str] = []

    def pytest_sessionstart(self) -> None:
        if self._config.pluginmanager.has_plugin("dsession"):
            self._nodes = []
        elif self._pool:
            self._prepared.supervisor.send(self._pool)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any, error: object) -> None:
        if self._nodes is not None and error is None and node not in self._nodes:
            self._nodes.append(node)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        if self._may_start_survey(session):
            self._prepared.supervisor.send(Collected(self._observer.expected_run(session.items)))
        try:
            result = yield
        except (session.Failed, session.Interrupted):
            self._measure()  # -x may have stopped the run at its very last test
            raise
        self._measure()
        return result

    def _may_start_survey(self, session: pytest.Session) -> bool:
        """Say whether there is a core to spare, and a kernel that keeps the survey from the visible run."""
        pool = self._pool
        if not pool or self._nodes is not None or session.testsfailed or _runs_no_test(self._config):
            return False
        is_apart = pool.support.level == "kernel" and pool.support.seccomp
        return is_apart and pool.forks and min(pool.settings.jobs, cores()) > 1

    def _measure(self) -> None:
        """Try the seeds, if the visible run allows it."""
        self._pristine.restore()
        prepared = self._prepared
        if not self._pool or _why_no_seed_is_tried(self._config, self._observer, prepared.sources):
            return
        from pytest_faultseed.session.seed_trials import SeedTrials

        self._measured = True
        self._interrupt_on_sigterm()
        self._collect_garbage_seldom()
        self._record = replace(self._record, stopped="The run was interrupted before any seed was tried.")
        trials = SeedTrials(self._config, self._request, prepared, self._pool, self._counted)
        visible_end = now()
        try:
            self._record = trials.run(self._observer.visible_run(), self._nodes)
        finally:
            self._trying = False  # only the reports are left, and they are worth the wait
        if any(trials.dispatcher.seconds.values()):
            visible, afterwards = visible_end - self._began, now() - visible_end
            timing = time_spent(visible, afterwards, trials.dispatcher.seconds, self._request.settings)
            self._record = replace(self._record, timing=timing)
        self._surveyed = trials.dispatcher.surveyed
        if self._record.scope.partial:
            raise pytest.Session.Interrupted("the estimate is from the seeds finished so far")

    def _collect_garbage_seldom(self) -> None:
        """Spare the time of searching all that the tests have left, each time that we parse a source."""
        before = gc.get_threshold()
        gc.set_threshold(100_000)
        self._config.add_cleanup(lambda: gc.set_threshold(*before))

    def _interrupt_on_sigterm(self) -> None:
        """Have SIGTERM act as Ctrl-C does. Any earlier, the tests would inherit our handler."""

        def interrupt(*_: object) -> None:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)  # `timeout` sends two
            if self._trying:
                raise KeyboardInterrupt

        def restore() -> None:
            signal.signal(signal.SIGTERM, before)

        with contextlib.suppress(ValueError):  # pytest runs in a thread
            before = signal.signal(signal.SIGTERM, interrupt) or signal.SIG_DFL
            self._config.add_cleanup(restore)

    def _counted(self, record: RunRecord, surveyed: Surveyed | None) -> RunRecord:
        """Add the real faults, but write none to the ledger yet."""
        settings = replace(self._request.settings, record=False)
        return self._with_real_faults(record, surveyed, settings)[0]

    def _with_real_faults(
        self, record: RunRecord, surveyed: Surveyed | None, settings: Settings
    ) -> tuple[RunRecord, str | None]:
        from pytest_faultseed.session.real_faults import with_real_faults

        observer, prepared = self._observer, self._prepared
        record = replace(record, tests=observer.tests())
        return with_real_faults(
            record, observer.failures(), prepared.sources.files, surveyed, settings, prepared.since
        )

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        self._pristine.restore()
        from pytest_faultseed.session.conclusion import conclude

        config, observer, prepared = self._config, self._observer, self._prepared
        prepared.supervisor.close()
        record = self._record
        if self._measured:
            record = replace(record, notes=(*_run_notes(config, observer, prepared.sources), *record.notes))
        else:
            why = _why_no_seed_is_tried(config, observer, prepared.sources)
            record = replace(record, stopped=why or "The run was stopped before any seed was tried.")
        record, error = self._with_real_faults(record, self._surveyed, self._request.settings)
        self._texts, status = conclude(config, record, self._request, prepared.last_run, error)
        config.stash[GATES_PASSED] = status != pytest.ExitCode.TESTS_FAILED
        session.exitstatus = session.exitstatus or status

    @pytest.hookimpl(trylast=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        texts, self._texts = self._texts, []
        if texts:
            terminalreporter.write_sep("=", "faultseed")
            for text in texts:
                terminalreporter.write_line(text.rstrip("\n"))

    def pytest_unconfigure(self) -> None:
        """Print what is left. With --no-summary, or no terminal plugin, a failed gate must still say why."""
        if terminal := self._config.pluginmanager.get_plugin("terminalreporter"):
            self.pytest_terminal_summary(terminal)
        elif self._texts:
            print(*self._texts, sep="\n")


def _runs_no_test(config: pytest.Config) -> str | None:
    """Name the flag by which no test runs, if one was given."""
    return next((flag for option, flag in _RUNS_NO_TEST.items() if config.getoption(option, False)), None)


def _why_no_seed_is_tried(config: pytest.Config, observer: Observer, sources: Sources) -> str | None:
    if flag := _runs_no_test(config):
        return f"No test runs with {flag}, so no seed was tried."
    if observer.collection_errors:
        return "Collection failed, so no seed was tried. Fix the errors above."
    if not observer.collected:
        return "No test was collected or selected, so no seed was tried."
    if observer.not_run:
        how = " by -x or --maxfail" if config.getoption("maxfail") and observer.failures() else ""
        return (
            f"The run was stopped{how} with {observer.not_run} of {len(observer.collected)} tests not run, "
            "so its real faults are not all known and no seed was tried. Let it run to the end."
        )
    if not sources.files:
        return "No source code was found to seed. Name it with --faultseed-source=PATH."
    if all(test.outcome in ("failed", "skipped") for test in observer.tests()):
        return "No test passed, and a test that fails or is skipped detects no seed."
    return None


def _run_notes(config: pytest.Config, observer: Observer, sources: Sources) -> list[str]:
    """Say what the way in which pytest was run does to the estimate."""
    found = []
    filtered = any(config.getoption(option, None) for option in ("keyword", "markexpr", "deselect"))
    if observer.deselected or filtered or observer.visible_run().picked or _names_a_part(config, sources):
        found.append(
            f"Only a selection of the tests ran ({len(observer.collected)}). The estimate is for those."
        )
    if config.getoption("maxfail"):
        found.append("-x and --maxfail apply to the visible run only, so the estimate is unaffected.")
    if config.getoption("usepdb", False) or config.getoption("trace", False):
        found.append("The debugger (--pdb, --trace) is off while seeds run, so the estimate is unaffected.")
    return found


def _names_a_part(config: pytest.Config, sources: Sources) -> bool:
    """Say whether the paths on the command line leave out some tests."""
    if config.args_source is not pytest.Config.ArgsSource.ARGS or config.getoption("pyargs"):
        return False
    if any("::" in argument for argument in config.args):
        return True
    named = [config.invocation_params.dir / argument for argument in config.args]
    tests = [Path(os.path.normpath(config.rootpath / path)) for path in sources.test_files]
    return any(
        any(map(test.match, config.getini("python_files")))
        and not any(test.is_relative_to(os.path.abspath(place)) for place in named)
        for test in tests
    )
