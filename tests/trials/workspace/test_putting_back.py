"""A workspace is put back after whatever a run did, and the real files stay. No pytest is started."""

import os
import shutil
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.workspace.cleanup import TreeState, remove_scratch
from pytest_faultseed.trials.workspace.confinement.kernel import Support
from pytest_faultseed.trials.workspace.copying import copy_project, place
from pytest_faultseed.trials.workspace.lazy_copies import is_lazy_copy, make_private
from pytest_faultseed.trials.workspace.workspace import Relocation, Workspace

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs links")

SOURCE, CODE = "tariffs/fees.py", "FEE = 7\n"


def contents(folder):
    """The type, mode and content of all below a folder. No link is followed."""
    found = {}
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in folders + files):
            content = os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes()
            found[path] = path.lstat().st_mode, content
    return found


@pytest.fixture
def launch(tmp_path, monkeypatch):
    """A project, and a home folder beside it."""
    real = tmp_path.resolve() / "real"
    root = real / "shop"
    files = {
        SOURCE: CODE,
        "data/rows.txt": "rows",
        "node_modules/tool.js": "tool",
        "../home/notes.txt": "notes",
    }
    files[".env"] = f"LOG={root}/shop.log"
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    (root / "latest").symlink_to("data/rows.txt")
    monkeypatch.setenv("HOME", str(real / "home"))
    return replace(Launch.here(root, root, []), environment={"HOME": str(real / "home")})


@pytest.fixture
def workspace(launch, tmp_path, monkeypatch):
    """A workspace, in which the test starts. At the end, the real files must be as they were."""
    before = contents(launch.root.parent)
    temp = tmp_path.resolve() / "temp"
    temp.mkdir()
    workspace = Workspace(copy_project(launch, [SOURCE], [], temp / "scratch", "auto"), 0)
    monkeypatch.chdir(place(workspace.tree, launch.root))
    yield workspace
    remove_scratch(temp / "scratch")
    assert not os.listdir(temp)
    assert contents(launch.root.parent) == before


# `real` is the real project. As the guard does, `private` turns lazy copies into true ones.
DAMAGE = {
    "overwrite": "Path('data/rows.txt').write_text('other rows')",
    "overwrite moved paths": "Path('.env').write_text('')",
    "remove": "shutil.rmtree('data'); shutil.rmtree('tariffs'); os.remove('latest')",
    "add": "os.makedirs('new/deep'); Path('new/deep/file').touch(); (temp / 'file').touch()",
    "rename": "os.rename('data', 'moved')",
    "file to folder": "os.remove('data/rows.txt'); os.mkdir('data/rows.txt')",
    "folder to file": "shutil.rmtree('data'); Path('data').touch()",
    "folder to link out": "shutil.rmtree('data'); os.symlink(real / 'data', 'data')",
    "file to link out": "os.remove('.env'); os.symlink(real / '.env', '.env')",
    "link elsewhere": "os.remove('latest'); os.symlink(real, 'latest')",
    "mode": "os.chmod('data/rows.txt', 0o400); os.chmod('tariffs', 0o500)",
    "closed folder": "os.makedirs('new/deep'); os.chmod('new', 0)",
    "lazy folder": "private('node_modules/tool.js').write_text('')",
    "lazy home": "private('../home/notes.txt').unlink()",
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_what_a_run_did_is_undone(workspace, launch, damage):
    def private(name):
        assert make_private(os.path.abspath(name), True, str(workspace.root))
        return Path(name)

    before = contents(workspace.root)
    exec(DAMAGE[damage], globals(), {"real": launch.root, "temp": workspace.temp, "private": private})
    assert not workspace.is_untouched()
    workspace.tidy(touched=True)
    assert workspace.is_untouched() and contents(workspace.root) == before


@pytest.mark.parametrize("age", [0, 0.05])
def test_a_file_that_keeps_its_size_and_time_is_put_back(tmp_path, age):
    (tmp_path / "saved").mkdir()
    (tmp_path / "saved/card.txt").write_bytes(b"0000")
    shutil.copytree(tmp_path / "saved", tmp_path / "tree")
    card, state = tmp_path / "tree/card.txt", TreeState(tmp_path / "tree", tmp_path / "saved")
    time.sleep(age)
    assert state.is_intact()
    before = card.stat()
    card.write_bytes(b"4111")
    os.utime(card, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert not state.is_intact()
    state.restore()
    assert card.read_bytes() == b"0000"


def test_bytecode_stays_but_not_what_is_kept_beside_it(workspace):
    cache = Path("tariffs/__pycache__")
    cache.mkdir()
    (cache / "fees.cpython-311.pyc").touch()
    (cache / "fees.nbi").touch()
    workspace.tidy(touched=True)
    assert os.listdir(cache) == ["fees.cpython-311.pyc"]


def test_each_seed_is_on_disk_only_during_its_run_and_has_its_own_time(workspace):
    times = {int(os.path.getmtime(SOURCE))}
    for seed in (b"FEE = 8\n", b"FEE = 9\n"):
        with workspace.seeded(SOURCE, seed):
            assert Path(SOURCE).read_bytes() == seed
            times.add(int(os.path.getmtime(SOURCE)))
        assert Path(SOURCE).read_text() == CODE and workspace.is_untouched()
    assert len(times) == 3


def test_no_source_is_written_through_a_link_that_a_run_left(workspace, launch):
    real = launch.root / SOURCE
    changed = real.stat().st_ctime_ns
    with workspace.seeded(SOURCE, b"FEE = 8\n"):
        shutil.rmtree("tariffs")
        os.symlink(real.parent, "tariffs")
    with pytest.raises(OSError, match="leaves the private copy"), workspace.seeded(SOURCE, b"FEE = 9\n"):
        pass
    assert real.stat().st_ctime_ns == changed
    workspace.tidy(touched=True)
    assert not os.path.islink("tariffs") and Path(SOURCE).read_text() == CODE


def test_only_runs_that_fork_after_collection_see_its_files(workspace):
    made = Path("collected.txt")
    made.write_text("by collection")
    workspace.remember_collected()
    made.write_text("by a run")
    workspace.tidy(touched=True)
    assert made.read_text() == "by collection"
    workspace.prepare(collected=False)
    assert not made.exists()
    workspace.prepare(collected=True)
    assert made.read_text() == "by collection"


def test_a_place_that_is_kept_private_comes_back_as_a_true_copy(workspace):
    tool = Path("node_modules/tool.js").absolute()
    assert is_lazy_copy("node_modules")
    workspace.keep_private({str(tool).removeprefix(str(workspace.root))})
    tool.write_text("")
    workspace.tidy(touched=True)
    assert tool.resolve() == tool and tool.read_text() == "tool"


def test_paths_of_the_project_and_the_home_lead_into_the_workspace(workspace, launch):
    here, real = Path.cwd(), launch.root
    arguments = (f"{real}/test_a.py::test_b", f"--data={real}/data/", f"{real}/node_modules", f"{real}2")
    relocation = Relocation(workspace, replace(launch, arguments=arguments), Support("python"))
    assert relocation.layout().arguments == (
        f"{here}/test_a.py::test_b",
        f"--data={here}/data/",
        *arguments[2:],
    )
    assert relocation.environment()["HOME"] == str(here.with_name("home"))
    assert Path(".env").read_text() == f"LOG={here}/shop.log"
