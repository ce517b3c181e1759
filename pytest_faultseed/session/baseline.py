"""The run file of `--faultseed-baseline`, and what its seeds need in order to be tried again."""

from __future__ import annotations

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.common import InputError
from pytest_faultseed.common.git import GitError, git
from pytest_faultseed.record.run import Baseline, Retry, RunRecord, Seed, Trial
from pytest_faultseed.seeding.comparing import EarlierSeeds
from pytest_faultseed.trials.verdicts.verdict import Earlier

_TRIED_FIRST = 5  # of the tests that caught a seed
_REMEDY = "Write one on the main branch with `pytest --faultseed=100 --faultseed-report=json:PATH`."


@dataclass(frozen=True, slots=True)
class BaselineRun:
    """An earlier run, whose detected seeds must still be detected."""

    summary: Baseline
    seeds: EarlierSeeds
    record: RunRecord
    detections: Mapping[Seed, Trial]

    def retries(self, followed: Mapping[Seed, Seed], tests: Sequence[str]) -> dict[Seed, Earlier]:
        """Find, for each of today's seeds, which `tests` caught it then. One that moved goes by name."""
        by_id = {test: index for index, test in enumerate(tests)}
        by_name: dict[str, list[int]] = defaultdict(list)
        for index, test in enumerate(tests):
            by_name[test.partition("::")[2]].append(index)

        def earlier(trial: Trial) -> Earlier:
            found: list[int] = []
            for test in self._caught_by(trial):
                found += [by_id[test]] if test in by_id else by_name.get(test.partition("::")[2], ())
            if tests and trial.cause == "collection":
                found = [0]  # any test will do, since they are all collected first
            first = tuple(sorted(set(found[:_TRIED_FIRST])))
            return Earlier(first, trial.cause in ("timeout", "crash"), trial.isolation or "import")

        return {today: earlier(self.detections[seed]) for seed, today in followed.items()}

    def retry(self, seed: Seed, today: Trial) -> Retry:
        return Retry(today, seed.id, self._caught_by(self.detections[seed]))

    def why_unfit(self, root: Path, sources: Sequence[str], tests: Sequence[str]) -> str | None:
        """Say why none of its seeds was found, unless their code is truly gone."""
        record = self.record
        paths = {*record.digests, *(trial.seed.path for trial in record.seeds)}
        if paths.isdisjoint(sources) and {test.id for test in record.tests}.isdisjoint(tests):
            return f"The baseline has no source file or test in common with this project. {_REMEDY}"
        left_out = {seed.path for seed in self.detections}.difference(sources)
        if there := sorted(path for path in left_out if os.path.isfile(root / path)):
            return (
                f"The baseline's seeds are in files that this run does not seed, such as {there[0]}. "
                "Give both runs the same sources and exclusions."
            )
        return None

    def _caught_by(self, trial: Trial) -> tuple[str, ...]:
        hits = () if trial.cause == "collection" else trial.hits
        return tuple(self.record.tests[hit].id for hit in hits)


def read_baseline(path: Path, root: Path) -> BaselineRun:
    """Load a baseline. Raises InputError if it could show no loss."""
    from pytest_faultseed.record import runfile  # slow to import, for a run with no baseline

    if not path.exists():
        raise InputError(f"the baseline {path} is not there. {_REMEDY} Until then, leave the option out.")
    record = runfile.load(path)
    detections = {trial.seed: trial for trial in record.seeds if trial.status == "detected"}
    if not detections:
        why = f" {record.stopped or record.no_estimate or ''}".rstrip()
        raise InputError(
            f"the baseline {path} has no detected seed, so it could show no loss.{why} {_REMEDY}"
        )
    digest = hashlib.sha256(ascii([seed.id for seed in detections]).encode()).hexdigest()[:12]
    commit = record.scope.commit
    summary = Baseline(digest, len(detections), commit, _is_ahead(root, commit))
    return BaselineRun(
        summary, EarlierSeeds(tuple(detections), record.sources, record.digests), record, detections
    )


def _is_ahead(root: Path, commit: str | None) -> bool:
    """Say whether the baseline was made from commits that this checkout lacks."""
    if not (commit and re.fullmatch("[0-9a-f]{40,64}", commit)):
        return False
    try:
        return bool(git(root, "rev-list", "--max-count=1", commit, "^HEAD", "--", timeout=5).strip())
    except GitError:
        return False
