"""Code is copied. Heavy data is not, whatever lies beside it."""

import os
import time

import pytest

from pytest_faultseed.trials.workspace.copying import Copier
from pytest_faultseed.trials.workspace.tree_state import TreeState, copy_tree


def copied(project, *needed):
    """The regular files of a copy, and how many entries it has."""
    copy = project.with_name("copy")
    parts = {part for name in needed for part in (project / name, *(project / name).parents)}
    Copier(copy, project, parts, set()).folder(project, copy)
    entries = [
        os.path.join(folder, name) for folder, folders, files in os.walk(copy) for name in folders + files
    ]
    files = {
        os.path.relpath(path, copy) for path in entries if os.path.isfile(path) and not os.path.islink(path)
    }
    return files, len(entries)


def make(project, names, size=0):
    for name in names:
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        (project / name).touch()
        os.truncate(project / name, size)


@pytest.mark.parametrize("top", ["data", "tests/data", "shop/data"])
@pytest.mark.parametrize(
    ("names", "size"),
    [
        ([f"{n}.bin" for n in range(20)], 20 << 20),
        ([f"{n}.txt" for n in range(2100)], 0),
        ([f"{n % 10}/{n}.txt" for n in range(2000)], 0),
    ],
    ids=["large", "flat", "nested"],
)
def test_a_script_does_not_get_its_data_copied(tmp_path, top, names, size):
    project = tmp_path / "project"
    make(project, ["shop/cart.py", "tests/test_cart.py", "tests/expected/one.txt", f"{top}/fetch.py"])
    make(project / top, names, size)
    files, entries = copied(project, "shop/cart.py", "tests/test_cart.py")
    assert files - {f"{top}/fetch.py"} == {"shop/cart.py", "tests/test_cart.py", "tests/expected/one.txt"}
    assert entries < 40
    assert all((tmp_path / "copy" / top / name).is_file() for name in ("fetch.py", names[-1]))


def test_links_keep_their_text(tmp_path):
    project = tmp_path / "project"
    make(project, ["a/file.txt", "../outside.txt"])
    links = {
        "plain": "a/file.txt",
        "chain": "./plain",
        "dead": "nowhere",
        "away": str(tmp_path / "outside.txt"),
    }
    for name, text in links.items():
        (project / name).symlink_to(text)
    (project / "absolute").symlink_to(project / "a/file.txt")
    copied(project)
    assert {name: os.readlink(tmp_path / "copy" / name) for name in links} == links
    assert (tmp_path / "copy/absolute").resolve() == tmp_path / "copy/a/file.txt"


@pytest.mark.parametrize("kind", ["crowded", "linked"])
def test_the_real_bytecode_folder_is_left_alone(calc, tmp_path, kind):
    cache = calc.root / "__pycache__" if kind == "crowded" else tmp_path / "bytecode"
    cache.mkdir()
    if kind == "linked":
        (calc.root / "__pycache__").symlink_to(cache)
    for number in range(1100):
        (cache / f"calc.other-{number}.pyc").touch()
    calc.check_marks()
    assert len(list(cache.glob("calc.other-*"))) == 1100


def test_data_is_copied_where_no_link_can_be_made(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError("A required privilege is not held by the client")

    project = tmp_path / "project"
    make(project, [f"data/{number}.txt" for number in range(1100)])
    (project / "latest.txt").symlink_to("data/7.txt")
    for name in ("os.symlink", "pathlib.Path.symlink_to", "pytest_faultseed.trials.workspace.links.symlink"):
        monkeypatch.setattr(name, refuse)
    assert len(copied(project)[0]) == 1101


@pytest.mark.parametrize("age", [0, 0.05])
def test_a_file_that_keeps_its_size_and_time_is_put_back(tmp_path, age):
    make(tmp_path, ["saved/card.txt"], size=4)
    copy_tree(tmp_path / "saved", tmp_path / "tree")
    card, state = tmp_path / "tree/card.txt", TreeState(tmp_path / "tree", tmp_path / "saved")
    time.sleep(age)
    assert state.is_intact()
    before = card.stat()
    card.write_bytes(b"4111")
    os.utime(card, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert not state.is_intact()
    state.restore()
    assert card.read_bytes() == bytes(4)
