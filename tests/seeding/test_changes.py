import pytest

from pytest_faultseed.common import InputError
from pytest_faultseed.seeding.diffs import changed_lines, changed_tests
from pytest_faultseed.seeding.sources import Sources
from tests.seeding.helpers import commit, git, write


def numbered(name, changed=()):
    return "".join(f"{name}{line} = {line in changed}\n" for line in range(1, 11))


@pytest.fixture
def repo(tmp_path):
    root = write(tmp_path / "repo", {f"{name}.py": numbered(name) for name in "abcde"})
    git(root, "init", "--initial-branch=main")
    commit(root)
    git(root, "switch", "-c", "topic")
    return root


def test_committed_staged_unstaged_and_new_lines_since_the_merge_base(repo):
    base = git(repo, "rev-parse", "HEAD")
    commit(write(repo, {"a.py": numbered("a", [2])}))
    git(repo, "switch", "main")
    commit(write(repo, {"e.py": numbered("e", [1])}))
    git(repo, "switch", "topic")
    git(write(repo, {"b.py": numbered("b", [3, 4])}), "add", "b.py")
    write(repo, {"c.py": numbered("c", [10]), "d.py": numbered("d").replace("d5 = False\n", "")})
    write(repo, {"sub/new.py": "x = 1\ny = 2", "ignored.py": "x = 1\n", ".gitignore": "ignored.py"})
    changes = changed_lines(repo, "main")
    assert changes.lines == {"a.py": {2}, "b.py": {3, 4}, "c.py": {10}, "sub/new.py": {1, 2}}
    assert (changes.base, changes.base_time) == (base, float(git(repo, "log", "-1", "--format=%ct", base)))
    assert set(changed_lines(repo / "sub", "main").lines) == {"../a.py", "../b.py", "../c.py", "new.py"}


def test_renames_are_followed_whether_or_not_git_was_told(repo):
    git(repo, "mv", "a.py", "told.py")
    git(repo, "mv", "c.py", "same.py")
    (repo / "b.py").unlink()
    write(repo, {"told.py": numbered("a", [2]), "untold.py": numbered("b", [7])})
    assert changed_lines(repo, "main").lines == {"told.py": {2}, "untold.py": {7}}


def test_odd_names_and_contents_under_unusual_settings(repo, monkeypatch):
    names = ["é ü.py", 'quo"te\\é.py', "tab\tnew\nline.py", "b/b.py", "-x.py"]
    start = {name: numbered("n") + f"# {index}" * 99 for index, name in enumerate(names)}
    commit(write(repo, {**start, "cr.py": b"a = 1\rb = 1\nc = 1\n", ".gitattributes": "*.py -diff"}))
    write(
        repo,
        {
            name: text.replace("n2 = False", "++ b/x").replace("n4 = F", "n4 = f")
            for name, text in start.items()
        },
    )
    write(repo, {"cr.py": b"a = 1\rb = 1\nc = 2\n", "a.py": numbered("a").replace("\n", "\r\n").encode()})
    settings = (
        "diff.noprefix=true diff.mnemonicPrefix=true color.ui=always diff.external=false diff.relative=true"
    )
    for setting in (*settings.split(), "diff.interHunkContext=9", "diff.suppressBlankEmpty=true"):
        git(repo, "config", *setting.split("="))
    monkeypatch.setenv("GIT_DIFF_OPTS", "--unified=5")
    assert changed_lines(repo, "HEAD").lines == {"cr.py": {3}, **{name: {2, 4} for name in names}}


@pytest.mark.parametrize(
    ("ref", "message"),
    [
        ("nope", "knows no branch"),
        ("--output=x", "not a branch"),
        ("", "not a branch"),
        ("HEAD:a.py", "knows no"),
    ],
)
def test_bad_refs(repo, ref, message):
    with pytest.raises(InputError, match=message):
        changed_lines(repo, ref)


def test_no_common_history(repo):
    git(repo, "switch", "--orphan", "alone")
    commit(repo)
    with pytest.raises(InputError, match="no commit in common"):
        changed_lines(repo, "main")


def test_a_shallow_clone(repo, tmp_path):
    commit(repo)
    git(tmp_path, "clone", "--depth=1", repo.as_uri(), "shallow")
    with pytest.raises(InputError, match="git fetch --unshallow"):
        changed_lines(tmp_path / "shallow", "HEAD")


def test_no_repository_and_no_git(repo, tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path.parent))
    with pytest.raises(InputError, match="not a git repository"):
        changed_lines(tmp_path, "main")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="git could not be started"):
        changed_lines(repo, "main")


@pytest.mark.parametrize(
    "variables",
    [
        {"GIT_LITERAL_PATHSPECS": "1"},
        {"GIT_NOGLOB_PATHSPECS": "1"},
        {"GIT_GLOB_PATHSPECS": "1", "GIT_ICASE_PATHSPECS": "1"},
        {"GIT_DIR": ".git", "GIT_INDEX_FILE": ".git/index", "GIT_WORK_TREE": "."},
        {"GIT_DIR": "{repo}/.git"},
    ],
)
def test_the_variables_of_a_git_hook_hide_no_change(repo, monkeypatch, variables):
    commit(write(repo, {"sub/told.py": "x = 1\n"}))
    write(repo, {"sub/new.py": "x = 1\n"})
    for name, text in variables.items():
        monkeypatch.setenv(name, text.format(repo=repo))
    assert changed_lines(repo / "sub", "main").lines == {"told.py": {1}, "new.py": {1}}


def test_a_work_tree_that_only_variables_tie_to_its_repository(repo, tmp_path, monkeypatch):
    (write(repo, {"a.py": numbered("a", [2])}) / ".git").rename(tmp_path / "store")
    monkeypatch.setenv("GIT_DIR", str(tmp_path / "store"))
    monkeypatch.setenv("GIT_WORK_TREE", str(repo))
    assert changed_lines(repo, "main").lines == {"a.py": {2}}


def test_changes_inside_a_submodule(repo):
    inner = write(repo / "lib", {"f.py": numbered("f"), "g.py": numbered("g")})
    git(inner, "init")
    commit(inner)
    whole = {"lib/f.py": set(range(1, 11)), "lib/g.py": set(range(1, 11))}
    assert changed_lines(repo, "main").lines == whole
    commit(repo)
    assert changed_lines(repo, "main").lines == whole
    base = git(repo, "rev-parse", "HEAD")
    commit(write(inner, {"f.py": numbered("f", [2])}))
    commit(repo)
    write(inner, {"g.py": numbered("g", [3]), "h.py": "x = 1\n"})
    assert changed_lines(repo, base, ["lib/f.py"]).lines == {
        "lib/f.py": {2},
        "lib/g.py": {3},
        "lib/h.py": {1},
    }
    (inner / ".git").rename(repo.parent / "old")
    git(inner, "init")
    assert changed_lines(repo, base, ["a.py"]).lines == {}
    with pytest.raises(InputError, match="the submodule 'lib' lacks the commit"):
        changed_lines(repo, base, ["lib/f.py"])


def test_the_suites_changes_include_deleted_tests_data_and_settings(repo):
    suite = ["conftest.py", "pytest.ini", "test_gone.py", "tests/data/sums.json", "tests/test_a.py"]
    commit(write(repo, dict.fromkeys([*suite, "README.md", "tests/test_same.py"], "1\n")))
    write(
        repo,
        dict.fromkeys([*suite, "README.md", "a.py", "vendor/x/setup.py", "vendor/x/tests/test_x.py"], "2\n"),
    )
    (repo / "test_gone.py").unlink()
    sources = Sources(
        ("a.py",), test_files=("tests/test_a.py", "tests/test_same.py", "vendor/x/tests/test_x.py")
    )
    assert sorted(changed_tests(repo, changed_lines(repo, "HEAD").files, sources, ["test_*.py"])) == suite
