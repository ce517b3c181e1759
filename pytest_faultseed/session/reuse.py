"""What a run stores for the next one with the same seeds. Each verdict in it must be confirmed anew."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Any

from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import SITE_FOLDERS, cache_folder, write_atomically
from pytest_faultseed.record.run import Difference, Seed, Survival, Trial
from pytest_faultseed.session.request import RunRequest
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.runs.run import VisibleRun
from pytest_faultseed.trials.workers.messages import Prepare, Surveyed
from pytest_faultseed.trials.workspace.cleanup import BYTECODE_FOLDER
from pytest_faultseed.trials.workspace.copying import Original, place

_FORMAT = 2
_NO_INPUTS = SITE_FOLDERS | {BYTECODE_FOLDER, ".pytest_cache", ".hypothesis"}
_OF_SYSTEM = ("/proc", "/sys", "/dev", sys.prefix, sys.base_prefix)
_DOCS = re.compile(r"^docs?/|\.(md|rst)$|(^|/)(README|CHANGE|NEWS|HISTORY)[A-Z]*(\.txt)?$")
_OF_PYTHON = ("PYTHON", "PYTEST", "LANG", "LC_", "TZ")  # variables that count though no file names them
_LARGE = 4 << 20  # bytes, from which a file's size and time stand for its content


class Hints:
    """The hints of one project. They lapse when anything changes that the tests go by."""

    def __init__(self, request: RunRequest, prepare: Prepare, tree: str, visible: VisibleRun) -> None:
        settings = request.settings
        self._prepare = prepare
        self._outputs = [os.path.realpath(one.destination) for one in request.reports if one.destination]
        self._file = cache_folder(settings.root) / "hints"
        self._wanted = settings.reuse and not settings.fresh
        tests = visible.ids, sorted(visible.failed), sorted(visible.skipped)
        limits = settings.estimate.hits, settings.timeout, settings.confine, settings.writable
        servers = settings.connect, settings.connect_only, settings.reset
        self._key = ascii([_FORMAT, tree, tests, limits, servers]).encode()
        self._inputs_now: str | None = None
        self._inputs_then, self._seeds = _read(self._file, self._key) if self._wanted else ("", {})

    def knows_any(self, seeds: Iterable[Seed]) -> bool:
        return any(seed.id in self._seeds for seed in seeds)

    def trials_of(self, seeds: Iterable[Seed], surveyed: Surveyed | None) -> dict[Seed, Trial]:
        """Give the stored trials of these seeds, if today's survey had the same inputs."""
        if self._inputs(surveyed) != self._inputs_then:
            return {}
        return {seed: _trial(seed, self._seeds[seed.id]) for seed in seeds if seed.id in self._seeds}

    def store(self, trials: Iterable[Trial | None], surveyed: Surveyed | None) -> None:
        """Add these trials to what is stored for the same inputs, as by another shard or a longer draw."""
        if not (self._wanted and (inputs := self._inputs(surveyed))):
            return
        seeds = self._seeds if inputs == self._inputs_then else {}
        for trial in trials:
            if trial and trial.status != "unmeasured":
                seeds[trial.seed.id] = {
                    "status": trial.status,
                    "cause": trial.cause,
                    "hits": trial.hits,
                    "reached_by": trial.reached_by,
                    "at_import": trial.at_import,
                    "isolation": trial.isolation,
                    "confirmed": trial.confirmed,
                    "survival": trial.survival and astuple(trial.survival),
                }
        text = json.dumps([inputs, seeds]).encode()
        with contextlib.suppress(InputError):  # the next run only takes longer
            write_atomically(self._file, _seal(self._key, text) + b"\n" + text)

    def _inputs(self, surveyed: Surveyed | None) -> str | None:
        if not self._inputs_now and surveyed and surveyed.read is not None:
            original, launch = self._prepare.original, self._prepare.launch
            self._inputs_now = _digest_of_inputs(original, launch, surveyed.read, self._outputs)
        return self._inputs_now


def _read(file: Path, key: bytes) -> tuple[str, dict[str, Any]]:
    """Read the inputs and the seeds. There are none if the file is missing, damaged or for another key."""
    with contextlib.suppress(OSError):
        seal, _, text = file.read_bytes().partition(b"\n") if file.is_file() else (b"", b"", b"")
        if seal == _seal(key, text):
            inputs, seeds = json.loads(text)
            return inputs, seeds
    return "", {}


def _seal(key: bytes, text: bytes) -> bytes:
    return hashlib.sha256(key + text).hexdigest().encode()


def _trial(seed: Seed, stored: Mapping[str, Any]) -> Trial:
    return Trial(
        seed,
        stored["status"],
        cause=stored["cause"],
        hits=tuple(stored["hits"]),
        reached_by=tuple((start, stop) for start, stop in stored["reached_by"]),
        at_import=stored["at_import"],
        isolation=stored["isolation"],
        confirmed=stored["confirmed"],
        survival=stored["survival"] and _survival(*stored["survival"]),
    )


def _survival(function: str, compared: int, difference: list[Any] | None) -> Survival:
    return Survival(function, compared, Difference(*difference) if difference else None)


def _digest_of_inputs(original: Original, launch: Launch, read: Iterable[str], outputs: Iterable[str]) -> str:
    """Hash the command, the packages, the project's files, and the other files and variables that tests use.

    Docs and hidden files count only if they were `read`. `outputs` are our own reports, which come and go.
    """
    used = {*map(Path, read), *original.sources.values(), *(launch.root / test for test in original.tests)}
    digest = hashlib.sha256()
    words: set[bytes] = set()
    for path in sorted(used.union(_project_files(original, set(outputs)))):
        in_project = path.is_relative_to(original.base)
        of_system = not in_project and any(map(path.is_relative_to, _OF_SYSTEM))
        if of_system or not _NO_INPUTS.isdisjoint(path.parts):
            continue
        content = _content(place(original.tree, path) if in_project else path)
        if content is not None:
            digest.update(os.fsencode(path) + hashlib.sha256(content).digest())
            words.update(re.findall(rb"\w+", content) if in_project and path in used else ())
    variables = {
        name: text
        for name, text in sorted(launch.environment.items())
        if name.startswith(_OF_PYTHON) or os.fsencode(name) in words
    }
    arguments = [argument for argument in launch.arguments if not argument.startswith("--faultseed")]
    rest = [sys.version, launch.python, arguments, variables, sorted(_packages(launch))]
    digest.update(ascii(rest).encode())
    return digest.hexdigest()


def _content(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        if path.is_file():
            status = path.stat()
            if status.st_size > _LARGE:
                return f"{status.st_size} {status.st_mtime_ns}".encode()
            return path.read_bytes()
    return None


def _project_files(original: Original, outputs: set[str]) -> Iterator[Path]:
    """Yield the project's files. A seed can lead a test to one that the survey never opened."""
    copy = place(original.tree, original.base)
    for folder, folders, files in os.walk(copy):
        folders[:] = [name for name in folders if not name.startswith(".") and name not in _NO_INPUTS]
        for name in files:
            relative = Path(folder, name).relative_to(copy)
            is_hidden = name.startswith(".") and not name.startswith((".env", ".pytest"))
            if not (
                is_hidden or _DOCS.search(relative.as_posix()) or str(original.base / relative) in outputs
            ):
                yield original.base / relative


def _packages(launch: Launch) -> Iterator[str]:
    for entry in launch.sys_path:
        with contextlib.suppress(OSError):
            yield from (name for name in os.listdir(entry) if name.endswith(".dist-info"))
