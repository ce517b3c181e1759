"""The CI recipes' own scripts, in a project with this one vendored. A dict stands for the cache."""

import re
import shutil
import string
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.projects import CALC, CHECKOUT

RECIPES = CHECKOUT / "examples/ci"
BASELINE = ".faultseed/baseline.json"
VENDORED = {
    "vendor/pytest-faultseed/pyproject.toml": "[project]\nname = 'pytest-faultseed'\n",
    "vendor/pytest-faultseed/pytest_faultseed/__init__.py": "NOT_YOURS = 1\n",
    "vendor/pytest-faultseed/tests/test_needs_more.py": "import not_installed\n",
    "vendor/pytest-faultseed/examples/ci/action/action.yml": "",
}


def load(name):
    return yaml.safe_load((RECIPES / name).read_text())


class Service:
    def __init__(self, project):
        self.project, self.cache = project, {}
        project.python = "bash"
        project.environment["PATH"] = f"{Path(sys.executable).parent}:{project.environment['PATH']}"

    def commit(self, revision="HEAD"):
        return subprocess.check_output(
            ["git", "rev-parse", revision], cwd=self.project.root, text=True
        ).strip()

    def shell(self, script, variables):
        before = self.project.environment
        self.project.environment = before | variables
        result = self.project.pytest(script, prefix=("-eo", "pipefail", "-c"))
        self.project.environment = before
        return result

    def restore(self, keys):
        if found := next((key for key in keys if key in self.cache), None):
            self.project.write({BASELINE: self.cache[found]})

    def save(self, key):
        self.cache[key] = (self.project.root / BASELINE).read_bytes()


class GitHub(Service):
    def run(self, event):
        action, root, temp = load("action/action.yml"), self.project.root, self.project.temp
        use = load("github-actions.yml")["jobs"]["faultseed"]["steps"][-1]
        inputs = {name: spec["default"] for name, spec in action["inputs"].items()}
        assert use["with"].keys() <= inputs.keys()
        context = {f"inputs.{name}": str(value) for name, value in (inputs | use["with"]).items()}
        context["github.base_ref || github.event.merge_group.base_ref"] = "main" * (event == "change")
        context |= {"github.run_id": "1", "github.run_attempt": "1"}
        variables = {
            "GITHUB_EVENT_NAME": "pull_request" if event == "change" else "push",
            "GITHUB_REF_TYPE": "tag" if event == "tag" else "branch",
            "GITHUB_REF_NAME": "main",
            "GITHUB_SHA": self.commit(),
            "GITHUB_WORKSPACE": str(root),
            "GITHUB_ACTION_PATH": str(root / use["uses"]),
            "GITHUB_OUTPUT": str(temp / "output"),
            "GITHUB_STEP_SUMMARY": str(temp / "summary"),
            "RUNNER_TEMP": str(temp),
        }

        def filled(text):
            return re.sub(r"\$\{\{ (.*?) }}", lambda found: context[found[1]], text)

        find, fetch, _, seed, keep, _, _ = action["runs"]["steps"]
        for step in (find, fetch, seed, keep):
            if "if" in step and not step["if"].endswith(f"== '{context['steps.base.outputs.mode']}'"):
                continue
            if step is fetch:
                starts = filled(step["with"]["restore-keys"]).splitlines()
                self.restore([key for start in starts for key in self.cache if key.startswith(start)])
            elif step is keep:
                self.save(filled(step["with"]["key"]))
            else:
                result = self.shell(step["run"], variables | {n: filled(t) for n, t in step["env"].items()})
                if result.status:
                    break
                outputs = (line.split("=", 1) for line in (temp / "output").read_text().splitlines())
                context |= {f"steps.base.outputs.{name}": text for name, text in outputs}
        return result


class GitLab(Service):
    def run(self, event):
        recipe = load("gitlab-ci.yml")
        job = recipe["faultseed-" + {"change": "change", "branch": "baseline", "tag": "release"}[event]]
        variables = recipe["variables"] | {"CI_COMMIT_SHA": self.commit()}
        variables["CI_MERGE_REQUEST_TARGET_BRANCH_SHA"] = self.commit("origin/main")
        variables["CI_MERGE_REQUEST_DIFF_BASE_SHA"] = "too-old"
        if event == "change":
            keys = job["cache"][0]["key"], *job["cache"][0]["fallback_keys"]
            self.restore([string.Template(key).substitute(variables) for key in keys])
        result = self.shell(job["script"][0], variables)
        for cache in job["cache"][:-1] if event == "branch" and not result.status else ():
            self.save(string.Template(cache["key"]).substitute(variables))
        return result


@pytest.mark.parametrize("service", [GitHub, GitLab])
def test_a_recipe_from_its_first_run_to_a_release(project, service):
    project.write(CALC, VENDORED, {"pyproject.toml": "[tool.faultseed]\nmax-remaining = 0\n"})
    project.git("init", "-b", "main")
    project.git("add", ".")
    project.git("commit", "-m", "Start")
    project.git("update-ref", "refs/remotes/origin/main", "HEAD")
    run = service(project).run
    first = run("change")
    assert first.status == 0 and "no baseline yet" in first.said
    assert run("branch").status == 0
    shutil.rmtree(project.root / ".faultseed")
    project.write({"test_calc.py": "def test_nothing():\n    pass\n", "new.py": "LIMIT = 1\n"})
    change = run("change")
    assert change.status == 1 and "no longer detect 1 of" in change.said
    assert "(0 of 2), below the required 60%" in change.said
    release = run("tag")
    assert release.status == 1 and "0 of 7 detected" in release.said and "no finite upper" in release.said


def action_step(project, place, **variables):
    """The result of one of the action's scripts, and its outputs."""
    output = project.temp / "output"
    output.write_text("")
    variables |= {"GITHUB_OUTPUT": str(output), "GITHUB_WORKSPACE": str(project.root)}
    result = Service(project).shell(load("action/action.yml")["runs"]["steps"][place]["run"], variables)
    return result, dict(line.split("=", 1) for line in output.read_text().splitlines())


def test_any_name_gives_an_artifact_and_a_cache_key_of_its_own(project):
    given = ["py 3.13", "a/b", "a_b", "a\\b", "django>=4,<5", 'x:"|*?\r\ny']
    names = [action_step(project, 0, NAME=name)[1]["name"] for name in given]
    assert names[0] == given[0] and len(set(names)) == len(given)
    assert not set("".join(names)) & set(',/\\":<>|*?\r\n')
    assert (RECIPES / "action/action.yml").read_text().count("inputs.name") == 1


def test_the_action_names_a_checkout_of_another_owner(project):
    project.git("init")
    result, _ = action_step(
        project, 0, TARGET="main", GIT_TEST_ASSUME_DIFFERENT_OWNER="1", GIT_CONFIG_NOSYSTEM="1"
    )
    assert result.status == 1 and re.fullmatch(r"::error::.*ownership.*safe\.directory.*\n", result.output)


def test_the_action_installs_under_constraints_and_stops_at_a_conflict(project):
    # A Python that lacks the plugin, and whose pip shows its constraints and then finds a conflict.
    script = """
        #!/bin/bash
        [ "$3" = list ] && echo click==7.0 && exit
        [ "$3" = install ] && [ "$5" = -c ] && cat "$6"
        exit 1
    """
    python = project.write({"python": script}).root / "python"
    python.chmod(0o755)
    folders = {"GITHUB_ACTION_PATH": str(RECIPES / "action"), "RUNNER_TEMP": str(project.temp)}
    result, _ = action_step(project, 3, PYTHON=str(python), **folders)
    assert result.status == 1 and result.said.startswith("click==7.0 ::error::pip could not add")


def test_the_recipes_carry_the_folder_that_holds_the_hints(calc):
    del calc.environment["XDG_CACHE_HOME"]
    recipe = load("gitlab-ci.yml")
    python = calc.python
    Service(calc).shell(recipe[".faultseed"]["before_script"][-1], {})
    calc.python = python
    calc.seed(seeds=1)
    assert list((calc.root / recipe[".hints"]["paths"][0]).glob("*/hints"))
    assert all(recipe[".hints"] in job["cache"] for job in recipe.values() if "cache" in job)
    steps = [step for step in load("action/action.yml")["runs"]["steps"] if "hints" in step["name"]]
    assert [step["with"]["path"].split()[0] for step in steps] == ["~/.cache/faultseed"] * 2
    assert list((calc.home / ".cache/faultseed").glob("*/hints"))
