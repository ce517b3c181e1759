"""What a run stores for the next one with the same seeds. Each verdict in it must be confirmed anew."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import SITE_FOLDERS, cache_folder, write_atomically
from pytest_faultseed.record.run import Difference, Seed, Survival, Trial
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.runs.run import VisibleRun
from pytest_faultseed.trials.workers.messages import Stored, Surveyed
from pytest_faultseed.trials.workspace.cleanup import BYTECODE_FOLDER
from pytest_faultseed.trials.workspace.copying import Original, place

if TYPE_CHECKING:  # the supervisor reads the cache too, and needs no pytest
    from pytest_faultseed.session.request import RunRequest

_FORMAT = 3  # of the hints, and of the survey's `Outcome` and `Trace`
_HINTS, _SURVEY, _MISSES = "hints", "survey", "misses"
_NO_INPUTS = SITE_FOLDERS | {BYTECODE_FOLDER, ".pytest_cache", ".hypothesis"}
_OF_SYSTEM = ("/proc", "/sys", "/dev", sys.prefix, sys.base_prefix)
_DOCS = re.compile(r"^docs?/|\.(md|rst)$|(^|/)(README|CHANGE|NEWS|HISTORY)[A-Z]*(\.txt)?$")
_OF_PYTHON = ("PYTHON", "PYTEST", "LANG", "LC_", "TZ")  # variables that count though no file names them
_LARGE = 4 << 20  # bytes, from which a file's size and time stand for its content


@dataclass(frozen=True)
class Cache:
    """The stored files of one project, and what they depend on."""

    folder: Path
    key: str  # a file that was stored with another is ignored
    original: Original
    launch: Launch
    outputs: frozenset[str]  # our own reports, which come and go

    @classmethod
    def of(cls, request: RunRequest, original: Original, launch: Launch, tree: str) -> Cache | None:
        """Give the cache, or None if reuse is off."""
        settings = request.settings
        if settings.fresh or not settings.reuse:
            return None
        limits = settings.estimate.hits, settings.timeout, settings.confine, settings.writable
        servers = settings.connect, settings.connect_only, settings.reset
        key = ascii([_FORMAT, sys.version, tree, limits, servers])
        outputs = frozenset(os.path.realpath(one.destination) for one in request.reports if one.destination)
        return cls(cache_folder(settings.root), key, original, launch, outputs)

    def load(self, name: str, subject: str = "") -> bytes:
        """Read a file. It is empty if it is missing, damaged, or for another key or subject."""
        with contextlib.suppress(OSError):
            if (self.folder / name).is_file():
                seal, _, content = (self.folder / name).read_bytes().partition(b"\n")
                if seal == self._seal(subject, content):
                    return content
        return b""

    def save(self, name: str, content: bytes, subject: str = "") -> None:
        with contextlib.suppress(InputError):  # the next run only takes longer
            write_atomically(self.folder / name, self._seal(subject, content) + b"\n" + content)

    def stored(self, seeds: Iterable[Seed]) -> Stored | None:
        """Give the last survey and misses, if no input has changed, and no file has come or gone."""
        heading, _, packed = self.load(_SURVEY).partition(b"\n")
        if not packed:
            return None
        read, inputs, names = json.loads(heading)
        if names != _digest_of_names(self, read) or inputs != _digest_of_inputs(self, read):
            return None
        missed = set(self.load(_MISSES, inputs).decode().split())
        return Stored(packed, tuple(seed for seed in seeds if seed.id in missed))

    def _seal(self, subject: str, content: bytes) -> bytes:
        return hashlib.sha256(f"{self.key}{subject}".encode() + content).hexdigest().encode()


class Hints:
    """The trials of earlier runs. They lapse when anything changes that the tests go by."""

    def __init__(self, cache: Cache, visible: VisibleRun) -> None:
        self._cache = cache
        self._tests = ascii([visible.ids, sorted(visible.failed), sorted(visible.skipped)])
        self._inputs_now: str | None = None
        self._inputs_then = ""
        self._seeds: dict[str, Any] = {}
        if content := cache.load(_HINTS, self._tests):
            self._inputs_then, self._seeds = json.loads(content)

    def knows_any(self, seeds: Iterable[Seed]) -> bool:
        return any(seed.id in self._seeds for seed in seeds)

    def trials_of(self, seeds: Iterable[Seed], surveyed: Surveyed | None) -> dict[Seed, Trial]:
        """Give the stored trials of these seeds, if today's survey had the same inputs."""
        if self._inputs(surveyed) != self._inputs_then:
            return {}
        return {seed: _trial(seed, self._seeds[seed.id]) for seed in seeds if seed.id in self._seeds}

    def store(self, trials: Sequence[Trial], surveyed: Surveyed | None) -> None:
        """Add these trials to what is stored for the same inputs, as by another shard or a longer draw."""
        if not (surveyed and (inputs := self._inputs(surveyed))):
            return
        seeds = self._seeds if inputs == self._inputs_then else {}
        for trial in trials:
            if trial.status != "unmeasured":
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
        self._cache.save(_HINTS, json.dumps([inputs, seeds]).encode(), self._tests)
        missed = [trial.seed.id for trial in trials if trial.undetected and trial.confirmed]
        self._cache.save(_MISSES, " ".join(missed).encode(), inputs)
        if any(trial.reason for trial in trials):  # a new survey may clear up the doubt
            self._cache.save(_SURVEY, b"")
        elif surveyed.packed:
            read = sorted(surveyed.read or ())
            heading = json.dumps([read, inputs, _digest_of_names(self._cache, read)])
            self._cache.save(_SURVEY, heading.encode() + b"\n" + surveyed.packed)

    def _inputs(self, surveyed: Surveyed | None) -> str | None:
        if not self._inputs_now and surveyed and surveyed.read is not None:
            self._inputs_now = _digest_of_inputs(self._cache, surveyed.read)
        return self._inputs_now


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


def _digest_of_inputs(cache: Cache, read: Iterable[str]) -> str:
    """Hash the command, the packages, the project's files, and the other files and variables that tests use.

    Docs and hidden files count only if they were `read`.
    """
    original, launch = cache.original, cache.launch
    used = {*map(Path, read), *original.sources.values(), *(launch.root / test for test in original.tests)}
    digest = hashlib.sha256()
    words: set[bytes] = set()
    for path, file in _where_to_read(original, used.union(_project_files(original, cache.outputs))):
        if (content := _content(file)) is not None:
            digest.update(os.fsencode(path) + hashlib.sha256(content).digest())
            if path in used and path.is_relative_to(original.base):
                words.update(re.findall(rb"\w+", content))
    variables = {
        name: text
        for name, text in sorted(launch.environment.items())
        if name.startswith(_OF_PYTHON) or os.fsencode(name) in words
    }
    arguments = [argument for argument in launch.arguments if not argument.startswith("--faultseed")]
    rest = [sys.version, launch.python, arguments, variables, sorted(_packages(launch))]
    digest.update(ascii(rest).encode())
    return digest.hexdigest()


def _digest_of_names(cache: Cache, read: Iterable[str]) -> str:
    """Hash what is in each folder of the project, and in the others that the tests have listed."""
    original, folders = cache.original, set(map(Path, read))
    copy = place(original.tree, original.base)
    for folder, inner, _ in os.walk(copy):
        inner[:] = set(inner) - _NO_INPUTS - {".git"}
        folders.add(original.base / Path(folder).relative_to(copy))
    digest = hashlib.sha256()
    for path, to_list in _where_to_read(original, folders):
        with contextlib.suppress(OSError):  # most are files
            entries = {os.path.join(path, name) for name in set(os.listdir(to_list)) - _NO_INPUTS}
            digest.update(ascii(sorted(entries - cache.outputs)).encode())
    return digest.hexdigest()


def _where_to_read(original: Original, paths: Iterable[Path]) -> Iterator[tuple[Path, Path]]:
    """Yield each path that counts as an input, with its place in the copy if it is the project's."""
    for path in sorted(paths):
        if not _NO_INPUTS.isdisjoint(path.parts):
            continue
        if path.is_relative_to(original.base):
            yield path, place(original.tree, path)
        elif not any(map(path.is_relative_to, _OF_SYSTEM)):
            yield path, path


def _content(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        if path.is_file():
            status = path.stat()
            if status.st_size > _LARGE:
                return f"{status.st_size} {status.st_mtime_ns}".encode()
            return path.read_bytes()
    return None


def _project_files(original: Original, outputs: Set[str]) -> Iterator[Path]:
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
