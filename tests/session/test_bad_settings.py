"""Where settings are found, and values that must be refused in one line."""

import pytest

from pytest_faultseed import cli
from pytest_faultseed.common import InputError
from pytest_faultseed.settings import loading
from pytest_faultseed.settings.loading import project_settings

PATHS = ["source", "exclude", "writable", "baseline", "ledger"]


@pytest.mark.parametrize("name", [*PATHS, "report", "rerun-from", "exclude-lines"])
@pytest.mark.parametrize("blank", ["", " "])
def test_a_blank_path_on_the_command_line(calc, name, blank):
    result = calc.pytest("--faultseed=1", f"--faultseed-{name}={blank}")
    assert result.status == 4 and f"--faultseed-{name}: expected" in result.said


@pytest.mark.parametrize("name", PATHS)
@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("pyproject.toml", "[tool.faultseed]\n{} = ''"),
        ("pyproject.toml", "[tool.faultseed]\n{} = ['a', ' ']"),
        ("pyproject.toml", "[tool.faultseed]\n{} = false"),
        ("pyproject.toml", "[tool.pytest.ini_options]\nfaultseed_{} = ' '"),
        ("pytest.ini", "[pytest]\nfaultseed_{} ="),
    ],
)
def test_a_blank_path_in_a_file(tmp_path, name, file, text):
    (tmp_path / file).write_text(text.format(name))
    with pytest.raises(InputError, match=f"{name} in .*{file}: expected a (value|path)"):
        project_settings(tmp_path)


def test_an_empty_list_and_blank_lines_are_no_blank_paths(tmp_path):
    (tmp_path / "pyproject.toml").write_text("[tool.faultseed]\nwritable = []")
    (tmp_path / "pytest.ini").write_text("[pytest]\nfaultseed_exclude_lines =\nfaultseed_source =\n a\n\n b")
    settings = project_settings(tmp_path)
    assert (settings.writable, settings.exclude_lines, settings.sources) == ((), (), ("a", "b"))


@pytest.mark.parametrize(
    "command",
    [
        *("estimate", "plan", "report", "merge -o out.json", "merge 1.json -o", "show 1a2b --run"),
        *("ledger import", "ledger list --ledger", "simulate --papers --figures"),
        *("history --ledger", "history --source"),
    ],
)
@pytest.mark.parametrize("value", ["", " ", "a" * 5000], ids=len)
def test_a_path_that_no_file_has_in_a_command(tmp_path, monkeypatch, capsys, command, value):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        cli.main([*command.split(), value])
    assert "expected a " in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text",
    [
        "tool.faultseed.exclude-lines = ['a{99999999999}']",
        f"tool.faultseed.history-pattern = '{'(' * 3000}'",
        *(rf'tool.faultseed.{name} = "a\u0000b"' for name in ("source", "writable", "baseline", "ledger")),
        f"tool.faultseed.ledger = '{'a' * 5000}'",
        f"tool.faultseed.hits = 0x{'f' * 5000}",
        f"tool.faultseed.hits = {'[' * 5000}{']' * 5000}",
        *("tool = 1", "tool.pytest = 1", "tool.pytest.ini_options = []", "tool.faultseed = 1"),
    ],
    ids=lambda text: text[:40],
)
def test_odd_values_get_one_short_line(tmp_path, text):
    (tmp_path / "pyproject.toml").write_text(text)
    with pytest.raises(InputError, match=r"^.{,300}pyproject\.toml.{,300}$"):
        project_settings(tmp_path)


@pytest.mark.parametrize("table", ["pytest", "tool.pytest", "tool.pytest.ini_options"])
def test_a_toml_file_given_with_c_has_either_style(tmp_path, table):
    (tmp_path / "ci.toml").write_text(f"[{table}]\nfaultseed_fail_over = '0'")
    assert loading.read(tmp_path, tmp_path / "ci.toml", tmp_path)["fail-over"].texts == ("0",)


@pytest.mark.parametrize(
    ("file", "text", "arguments"),
    [
        ("../pyproject.toml", "[tool.faultseed]\nrecord = true", []),
        ("pyproject.toml", "[tool]\nfaultseed = {record = true}", []),
        ("pyproject.toml", "[tool.faultseed]\nrecord = true", ["-c", "../ci/pytest.ini", "."]),
    ],
)
def test_record_in_a_file_works_without_seeds(project, file, text, arguments):
    project.write({file: text, "../ci/pytest.ini": "", "test_it.py": "def test_it():\n    assert 0\n"})
    result = project.pytest(*arguments)
    assert "are on record in" in result.said
    assert len(list(project.root.parent.glob("*/.faultseed/ledger.jsonl"))) == 1
