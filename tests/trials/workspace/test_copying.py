"""Code is copied. Heavy data is not, whatever lies beside it."""

import os

import pytest

from pytest_faultseed.trials.workspace.copying import Copier

FEES = "def fee():\n    return 7  # caught\n\ndef note():\n    return 3  # missed\n"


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
    for name in (
        "os.symlink",
        "pathlib.Path.symlink_to",
        "pytest_faultseed.trials.workspace.lazy_copies.symlink",
    ):
        monkeypatch.setattr(name, refuse)
    assert len(copied(project)[0]) == 1101


def test_files_that_hold_the_projects_path_lead_to_the_copy(project):
    """A seed leaves a row in each log. Only the visible run may reach the real ones."""
    project.git("init", str(project.root.parent))
    settings = {".env": "one", "config/test.ini": "two", "../.env": "three"}
    project.write({name: f"LOG={project.root}/{log}.log" for name, log in settings.items()})
    test = f"""
        import pathlib, fees

        def test_fee():
            for name in {list(settings)}:
                log = pathlib.Path(pathlib.Path(name).read_text("utf-8").partition("=")[2])
                with log.open("a") as file:
                    print(fees.fee(), file=file)
                assert set(log.read_text().split()) == {{"7"}}
            fees.note()
    """
    project.write({"fees.py": FEES, "test_fees.py": test}).check_marks()
    assert [path.read_text() for path in project.root.glob("*.log")] == ["7\n"] * 3


def test_with_no_confinement_heavy_data_is_copied_too(project):
    make(project.root, ["model.bin", "data/model.bin"], size=40 << 20)
    test = """
        import subprocess, sys, switch

        def test_dry_run():
            if not switch.is_dry():
                open("model.bin", "w").close()
                subprocess.run([sys.executable, "-I", "-c", "open('data/model.bin', 'w')"], check=True)
    """
    project.write({"switch.py": "def is_dry():\n    return True  # missed\n", "test_switch.py": test})
    project.check_marks("--faultseed-confine=off")
    assert [path.stat().st_size for path in project.root.rglob("model.bin")] == [40 << 20] * 2


@pytest.mark.parametrize(("launcher", "in_git"), [("run.py", False), ("tools/bin/run", True)])
def test_a_launcher_above_the_project_starts_the_copy(project, launcher, in_git):
    if in_git:
        project.git("init", "..")
    script = f"""
        import pathlib, sys
        top = pathlib.Path(__file__).resolve().parents[{launcher.count("/")}]
        sys.path.insert(0, str(top / {project.root.name!r}))
        import fees
        fees.note()
        sys.exit(fees.fee())
    """
    test = f"""
        import subprocess, sys

        def test_fee():
            assert subprocess.call([sys.executable, "../{launcher}"]) == 7
    """
    project.write({"fees.py": FEES, f"../{launcher}": script, "test_fees.py": test}).check_marks()


def test_tests_of_any_name_beside_the_project_use_the_copy(project):
    test = f"""
        import pathlib, sys
        sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[1] / {project.root.name!r}))
        import fees

        def test_fee():
            fees.note()
            assert fees.fee() == 7
    """
    project.write({"pytest.ini": "[pytest]\npython_files = check_*.py", "fees.py": FEES})
    project.write({"../checks/check_fees.py": test}).check_marks("-c", "pytest.ini", "../checks")
