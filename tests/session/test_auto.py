"""`--faultseed=auto`."""

import pytest

STEPS = {
    "steps.py": "".join(f"def up_{n}(a):\n    return a + {n + 1}\n" for n in range(80)),
    "test_steps.py": """
        import pytest, steps

        @pytest.mark.parametrize("n", range(76))
        def test_up(n):
            assert getattr(steps, f"up_{n}")(1) == n + 2
    """,
}


def test_it_adds_seeds_of_the_same_draw_until_the_limit_is_settled(project):
    result = project.write(STEPS).seed(
        "--faultseed-max-remaining=1000", "--faultseed-random-state=1", seeds="auto"
    )
    tried, scope = len(result.verdicts), result.run["scope"]
    assert result.status == 0 and 50 < tried < 160 and "more seeds" in result.said
    assert (scope["auto"], scope["drawn"], scope["ended_by"]) == (True, tried, "precision")
    assert f"settled to about 15% after {tried} seeds" in result.said
    assert "Every possible seed" not in result.run["advice"]
    assert result.verdicts[:3] == project.seed("--faultseed-random-state=1", seeds=3).verdicts


def test_a_budget_ends_it_and_says_that_it_is_not_settled(project):
    result = project.write(STEPS).seed(
        "--faultseed-budget=0.001", "--faultseed-max-remaining=1000", seeds="auto"
    )
    assert result.status == 1 and result.run["scope"]["ended_by"] == "budget"
    assert "before the upper limit was settled" in result.said


def test_a_small_project_runs_out_of_seeds_first(calc):
    pytest.importorskip("xdist")
    result = calc.use("xdist.plugin").seed("-n2", seeds="auto")
    assert len(result.verdicts) == 5 and "Every possible seed was tried" in result.said
    assert "asked for" not in result.said


def test_it_is_refused_with_shards(calc):
    result = calc.pytest("--faultseed=auto", "--faultseed-shard=1/2")
    assert result.status == 4 and "Give a number" in result.said
