import json

import pytest

from pytest_faultseed.cli import main
from pytest_faultseed.common.files import cache_folder, write_atomically
from pytest_faultseed.record import edits, runfile
from pytest_faultseed.record.run import RunRecord, Trial
from pytest_faultseed.seeding.draw import draw
from pytest_faultseed.seeding.sources import Sources
from tests.seeding.helpers import git, write

CODE = "a = 'é'\n\nb = [\n    c,\n]\n\n\n\n\nd = 7\n"
CONTENTS = {
    "crlf": CODE.replace("\n", "\r\n").encode(),
    "cr": CODE.replace("\n", "\r").encode(),
    "bom": CODE.encode("utf-8-sig"),
    "latin-1": f"# coding: latin-1\n{CODE}".encode("latin-1"),
    "no final newline": CODE.strip().encode(),
    "one line": b"a = 1",
}


@pytest.fixture
def show(monkeypatch, capsysbinary):
    def run(folder, *arguments, status=0):
        monkeypatch.chdir(folder)
        assert main(["show", *map(str, arguments)]) == status
        output = capsysbinary.readouterr()
        return output.err.decode() if status else output.out

    return run


def seeds_in(root, path):
    return draw(Sources((path,)), root, None, 0).seeds


def save_run(destination, root, seed):
    text = edits.decode((root / seed.path).read_bytes())
    record = RunRecord(0, seeds=(Trial(seed, "missed"),), sources={seed.path: text})
    write_atomically(destination, runfile.dumps(record).encode())


def assert_applies(patch, folder, file, seed):
    source = file.read_bytes()
    git(folder, "apply", stdin=patch)
    assert file.read_bytes() == edits.seeded_bytes(source, seed) != source
    file.write_bytes(source)


@pytest.mark.parametrize("name", CONTENTS)
def test_git_applies_every_seed_found_by_id_alone(tmp_path, show, name):
    write(tmp_path, {"m.py": CONTENTS[name]})
    for seed in seeds_in(tmp_path, "m.py"):
        assert_applies(show(tmp_path, seed.id), tmp_path, tmp_path / "m.py", seed)


@pytest.mark.parametrize("path", ["a b/m n.py", 'é "q"/ü.py'])
def test_a_rootdir_below_the_top_of_the_repository(tmp_path, show, path):
    git(tmp_path, "init")
    root = write(tmp_path / "back end", {path: CODE, "pytest.ini": ""})
    seed = seeds_in(root, path)[0]
    patch = show((root / path).parent, seed.id)
    for folder in (tmp_path, root):
        assert_applies(patch, folder, root / path, seed)


def test_the_last_run_knows_sources_that_discovery_does_not(tmp_path, show):
    write(tmp_path, {"scripts/m.py": CODE, "shop.py": ""})
    seed = seeds_in(tmp_path, "scripts/m.py")[0]
    assert "no seed" in show(tmp_path, seed.id, status=2)
    save_run(cache_folder(tmp_path) / "last-run.json", tmp_path, seed)
    assert_applies(show(tmp_path / "scripts", seed.id), tmp_path, tmp_path / seed.path, seed)


def test_the_patch_fits_todays_file(tmp_path, show):
    write(tmp_path, {"m.py": "a = 1\n"})
    seed = next(seed for seed in seeds_in(tmp_path, "m.py") if seed.operator == "number")
    save_run(tmp_path / "run.json", tmp_path, seed)
    write(tmp_path, {"m.py": "b = 1\na = 1\n"})
    data = json.loads(show(tmp_path, seed.id, "--run", "run.json", "--json"))
    assert data["start"] == [2, 4]
    assert data["patch"].endswith(" b = 1\n-a = 1\n+a = 2\n")
    assert "has no seed" in show(tmp_path, "0123", "--run", "run.json", status=2)
    write(tmp_path, {"m.py": "b = 1\n"})
    assert "has changed since the run" in show(tmp_path, seed.id, "--run", "run.json", status=2)
    (tmp_path / "m.py").unlink()
    assert "is not here" in show(tmp_path, seed.id, "--run", "run.json", status=2)
