from collections import Counter
from dataclasses import asdict
from runpy import run_path

import pytest
from scipy.special import chdtrc

from pytest_faultseed.record import edits
from pytest_faultseed.seeding.draw import MAX_BYTES, draw, find_seed, relocate
from pytest_faultseed.seeding.sources import Sources
from tests.seeding.helpers import seeds_of, write

# Files of very different sizes and densities, with slots that prove empty.
UNEVEN = {
    "a.py": "x = 1\n",
    "b.py": "f(None, None, *a, k='Aa')\nfor a in b:\n    break\n",
    "c.py": '"""' + "Long.\n" * 200 + '"""\ndef f(a):\n    return a < 2 ** 2 and not a\n',
}
FUNCTIONS = (
    "def f(a):\n    a += 1\n    a += 1\n    return g(a, [\n        2,\n    ])\ndef g(a):\n    a += 1\n"
)


def test_each_place_in_the_draw_is_uniform(tmp_path):
    sources, rounds = Sources(tuple(UNEVEN)), 400
    everything = draw(sources, write(tmp_path, UNEVEN), None, 0).seeds
    draws = [draw(sources, tmp_path, 3, state).seeds for state in range(rounds)]
    for seeds in (*zip(*draws, strict=True), [seed for drawn in draws for seed in drawn]):
        times, expected = Counter(seeds), len(seeds) / len(everything)
        assert set(times) == set(everything)
        statistic = sum((count - expected) ** 2 / expected for count in times.values())
        assert chdtrc(len(everything) - 1, statistic) > 0.001


def test_a_smaller_draw_is_the_start_of_a_larger_one_however_much_is_excluded(tmp_path):
    code = "".join(f"log({n}, 'a', b)\nlog(c, 'd')\nf(x{n})\n" for n in range(40))
    sources = Sources(("m.py",), exclude_lines=("log",))
    everything = draw(sources, write(tmp_path, {"m.py": code}), None, 3).seeds
    assert len(everything) == 40
    assert list(everything) != sorted(everything, key=lambda seed: seed.start)
    for count in (1, 7, 39, 40):
        result = draw(sources, tmp_path, count, 3)
        assert (result.seeds, result.notes) == (everything[:count], ())
    assert draw(sources, tmp_path, 40, -3).seeds != everything


def test_a_draw_is_the_same_on_every_machine(tmp_path):
    seeds = draw(Sources(("m.py",)), write(tmp_path, {"m.py": FUNCTIONS}), 3, 7).seeds
    assert [(seed.id, seed.replacement) for seed in seeds] == [
        ("119b31cd3d3b", "2"),
        ("11524bbba264", "2"),
        ("11b915a2f4b4", "3"),
    ]


def test_fewer_than_asked_for(tmp_path):
    result = draw(Sources(("a.py",)), write(tmp_path, UNEVEN), 50, 0)
    assert len(result.seeds) == 2
    assert result.notes == ("Only 2 seeds are possible, fewer than the 50 asked for, so all are used.",)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"def f(:\n", "does not parse (line 1"),
        (b"x = '\xff'\n", "does not parse"),
        (b"# coding: nonsense\nx = 1\n", "does not parse"),
        (b"# coding: hex\nx = 1\n", "does not parse"),
        (b"x = 1\0\n", "does not parse"),
        (b"x = 1\nreturn x\n", "does not compile"),
        (b"x = 1\n" + b"#" * MAX_BYTES, "larger than 1,000,000 bytes"),
        (b"x = " + b"(" * 500 + b"1" + b")" * 500, "nested"),
        (b"x = " + b"-" * 50_000 + b"1", "nested"),
        (b"x = " + b"a+" * 200_000 + b"1", "nested"),
        (None, "cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_and_skipped(tmp_path, content, reason):
    write(tmp_path, {"good.py": "x = 1\n", **({"bad.py": content} if content else {})})
    result = draw(Sources(("bad.py", "good.py")), tmp_path, None, 0)
    assert {seed.path for seed in result.seeds} == {"good.py"}
    (note,) = result.notes
    assert note.startswith("bad.py was skipped")
    assert reason in note


@pytest.mark.parametrize(
    "code",
    ["x = " + "a or " * 5000 + "b", "x = " + "a + " * 400 + "b", "f(" + "1, " * 400 + ")"],
    ids=range(3),
)
def test_long_expressions_are_seeded(tmp_path, code):
    result = draw(Sources(("m.py",)), write(tmp_path, {"m.py": code}), 3, 0)
    assert (len(result.seeds), result.notes) == (3, ())


TEXT = (
    "\fgröße = ('é', 1); b = 'ÿ'\n\ndef f(a):\n    c = [  # é\n        a,\n    ]\n"
    "    return 'é' if a < c else 'x\\\ny'"
)
ENCODED = {
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "mixed": TEXT.replace("\n", "\r\n", 4).encode(),
    "bom": TEXT.encode("utf-8-sig"),
    "latin-1": f"#!python\n# coding: latin-1\n{TEXT}".encode("latin-1"),
    "shift-jis": "# coding: shift_jis\n表 = '表' + f(1)\n".encode("shift_jis"),
    "separators": "a = '\u2028\x85\x1c😀' + f(1)\nb = 2\n".encode(),
}


@pytest.mark.parametrize("name", ENCODED)
def test_every_encoding_and_line_ending_gives_the_same_edits(tmp_path, name):
    def seeded_files(source):
        for seed in seeds_of(tmp_path, source):
            text = edits.decode(source)
            assert text[slice(*edits.span_of(text, seed))] == seed.original
            seeded = edits.seeded_bytes(source, seed)
            compile(seeded, "m", "exec")
            yield plain(seeded)

    def plain(source):
        return edits.decode(source).replace("\r\n", "\n").replace("\r", "\n").replace("coding:", "")

    as_utf8 = set(seeded_files(plain(ENCODED[name]).encode()))
    expected = {text for text in as_utf8 if name != "latin-1" or "Ÿ" not in text}
    assert set(seeded_files(ENCODED[name])) == expected
    assert len(expected) >= 5


@pytest.mark.parametrize("name", ENCODED)
def test_the_replay_tool_writes_the_same_files(tmp_path, shared, name):
    seeded = run_path(str(shared / "tools" / "replay.py"))["seeded"]
    for seed in seeds_of(tmp_path, ENCODED[name]):
        assert seeded(ENCODED[name], asdict(seed)) == edits.seeded_bytes(ENCODED[name], seed)


def test_ids_are_unique_and_survive_edits_elsewhere(tmp_path):
    before = seeds_of(tmp_path, FUNCTIONS)
    assert len({seed.id for seed in before}) == len(before)
    edited = "def e(a):\n    a += 1\n" + FUNCTIONS.replace("(a):\n", "(a):\n    b = 1\n").replace(
        "2,", "3,\n2,  # two"
    )
    write(tmp_path, {"m.py": edited.replace("\n", "\r\n").encode()})
    moved, gone = relocate(before, Sources(("m.py",)), tmp_path)
    assert gone == []
    assert [(seed.id, seed.start[0] > 3) for seed in moved] == [(seed.id, True) for seed in before]
    assert [seed.replacement for seed in moved if seed.operator == "number"] == ["2", "2", "3", "2"]
    assert find_seed(Sources(("m.py",)), tmp_path, before[0].id) == moved[0]


def test_seeds_of_changed_or_deleted_code_are_gone(tmp_path):
    before = seeds_of(tmp_path, "a = 1\nb = 2\n")
    write(tmp_path, {"m.py": "a = 5\nb = 2\n"})
    assert relocate(before, Sources(("m.py",)), tmp_path) == (before[2:], before[:2])
    assert find_seed(Sources(("m.py",)), tmp_path, before[0].id) is None
    (tmp_path / "m.py").unlink()
    assert relocate(before, Sources(("m.py",)), tmp_path) == ([], before)


def test_only_changed_lines_are_seeded(tmp_path):
    everything = seeds_of(tmp_path, FUNCTIONS)
    for line in range(1, 9):
        expected = [seed for seed in everything if seed.start[0] == line]
        assert seeds_of(tmp_path, FUNCTIONS, {"m.py": frozenset({line})}) == expected
    assert seeds_of(tmp_path, FUNCTIONS, {}) == []
    assert seeds_of(tmp_path, FUNCTIONS, {"other.py": frozenset({2})}) == []
