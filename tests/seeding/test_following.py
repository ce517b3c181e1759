"""An earlier run's seeds in later code. A line marked `# here` holds seeds that must be found."""

import textwrap
from dataclasses import replace
from pathlib import Path

import pytest

from pytest_faultseed.record.edits import read_sources, seeded_text
from pytest_faultseed.seeding.comparing import EarlierSeeds, digests_of
from pytest_faultseed.seeding.draw import draw
from pytest_faultseed.seeding.following import follow
from pytest_faultseed.seeding.sources import Sources


def written(folder, files):
    files = {"a.py": files} if isinstance(files, str) else files
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(textwrap.dedent(text).encode())
    return Sources(tuple(sorted(files))), read_sources(folder, files)


def followed(folder, before, after, with_texts=True):
    """The seeds of the lines marked `# seed`, and today's for each."""
    sources, texts = written(folder / "old", before)
    seeds = [
        seed
        for seed in draw(sources, folder / "old", None, 0).seeds
        if "# seed" in texts[seed.path].splitlines()[seed.start[0] - 1]
    ]
    kept = {seed.path: texts[seed.path] for seed in seeds if with_texts}
    earlier = EarlierSeeds(tuple(seeds), kept, digests_of(texts) if with_texts else {})
    sources, texts = written(folder / "new", after)
    found = follow(earlier, sources, folder / "new", texts)
    assert seeds
    return seeds, found, {texts[seed.path].splitlines()[seed.start[0] - 1] for seed in found.values()}


ADD = "def add(a, b):\n    return a + b  # seed\n"
ADDED = "def add(a, b):\n    return a + b  # here\n"
FIND = """
    def find(key, table):
        if key not in table:
            return False  # seed
        return table[key]
"""
CLOSE = "class {}:\n    def close(self):\n        self.open = False{}\n"
LOG = "log = logging.getLogger(__name__)"
MOVED = {
    "down": (ADD, f"import os\n\n\n{ADDED}"),
    "to another file": (ADD, {"a.py": "from b import add\n", "b.py": ADDED}),
    "with its file": (ADD, {"src/shop/sums.py": ADDED}),
    "renamed": (ADD, ADDED.replace("add", "plus")),
    "renamed and moved": (ADD, {"b.py": ADDED.replace("add", "plus")}),
    "annotated and documented": (
        ADD,
        'def add(a: int, b: int) -> int:\n    "Sum."\n    return a + b  # here\n',
    ),
    "other line ends": (ADD, ADDED.replace("\n", "\r\n")),
    "into a class": (
        ADD,
        "class Sums:\n    @staticmethod\n    def add(a, b):\n        return a + b  # here\n",
    ),
    "into a block": (ADD, "def add(a, b):\n    with lock:\n        return a + b  # here\n"),
    "reformatted": (
        "def f(x):\n    return g(x, 'k', 1+2)  # seed\n",
        'def f(x):\n  return g(  # here\n    x,  # here\n    "k",  # here\n    1 + 2,  # here\n  )\n',
    ),
    "extracted": (
        "def f(cart):\n    log(cart)\n    total = cart.price * cart.count  # seed\n    return total\n",
        "def f(cart):\n    log(cart)\n    return g(cart)\n"
        "def g(cart):\n    total = cart.price * cart.count  # here\n    return total\n",
    ),
    "a constant": (
        "LIMIT = 10  # seed\n",
        {"a.py": "from b import LIMIT\n", "b.py": "LIMIT: int = 10  # here\n"},
    ),
    "a default": ("def f(x=1):  # seed\n    return x\n", "def g(x: int = 1):  # here\n    return x\n"),
    "below a new twin": (
        FIND,
        """
        def find(key, table):
            if table is None:
                return False
            if key not in table:
                return False  # here
            return table[key]
        """,
    ),
    "in an edited table": (
        "RATES = {\n    'a': 1,  # seed\n}\n",
        "RATES = {\n    'b': 2,\n    'a': 1,  # here\n}\n",
    ),
    "its class renamed, beside a twin": (
        CLOSE.format("File", "  # seed") + CLOSE.format("Pipe", ""),
        CLOSE.format("Pipe", "") + CLOSE.format("Stream", "  # here"),
    ),
    "in a format string": (
        "def f(x):\n    return f'{x + 1} {x + 1}'  # seed\n",
        {"b.py": 'def f(x):\n    return f"{x + 1} {x + 1}"  # here\n'},
    ),
    "a case": (
        "def f(x):\n    match x:\n        case 1 if x > 0:  # seed\n            pass\n",
        {"b.py": "def f(x):\n    match x:\n        case 1 if x > 0:  # here\n            pass\n"},
    ),
}
GONE = {
    "deleted": (ADD, "import os\n"),
    "edited": (ADD, "def add(a, b):\n    return a + b + 1\n"),
    "excluded": (ADD, "def add(a, b):\n    return a + b  # pragma: no mutate\n"),
    "broken": (ADD, "def add(a, b:\n    return a + b\n"),
    "its twin stays": (CLOSE.format("File", "  # seed") + CLOSE.format("Pipe", ""), CLOSE.format("Pipe", "")),
    "its twin in another file stays": (
        {"a.py": CLOSE.format("File", "  # seed"), "b.py": CLOSE.format("File", "")},
        {"b.py": CLOSE.format("File", "")},
    ),
    "the same words in a new branch": (
        FIND,
        "def find(key, table):\n    if table is None:\n        return False\n    return table.get(key)\n",
    ),
    "the same words in a new function": (
        FIND,
        "def is_empty(cart):\n    if cart.items:\n        return False\n",
    ),
    "boilerplate": (
        {"a.py": f"{LOG}  # seed\nx\n", "c.py": LOG},
        {"b.py": f"{LOG}\nz\n", "c.py": LOG},
    ),
    "copied twice": (ADD, {"b.py": ADD, "c.py": ADD}),
}


@pytest.mark.parametrize(("before", "after"), MOVED.values(), ids=MOVED)
def test_moved_code_is_followed(tmp_path, before, after):
    seeds, found, lines = followed(tmp_path, before, after)
    assert list(found) == seeds and all("# here" in line for line in lines)
    assert [seed.operator for seed in seeds] == [seed.operator for seed in found.values()]


@pytest.mark.parametrize(("before", "after"), GONE.values(), ids=GONE)
def test_other_code_is_not_taken_for_it(tmp_path, before, after):
    assert followed(tmp_path, before, after)[1] == {}


def test_a_run_file_without_sources_goes_by_ids(tmp_path):
    seeds, found, _ = followed(tmp_path, ADD, f"import os\n{ADDED}", with_texts=False)
    assert [seed.id for seed in found.values()] == [seed.id for seed in seeds]


def test_a_seed_with_another_releases_id_is_found_by_its_edit(tmp_path):
    sources, texts = written(tmp_path, ADD)
    (seed,) = draw(sources, tmp_path, None, 0).seeds
    old = replace(seed, id="0a1b2c3d")
    assert follow(EarlierSeeds((old,), texts, {}), sources, tmp_path, texts) == {old: seed}


def test_every_seed_of_an_awkward_file_follows_it_to_the_same_edit(tmp_path):
    text = Path(__file__).with_name("awkward.txt").read_text(encoding="utf-8")
    sources, texts = written(tmp_path / "old", text)
    seeds = draw(sources, tmp_path / "old", None, 0).seeds
    sources, today = written(tmp_path / "new", {"b.py": text})
    found = follow(EarlierSeeds(seeds, texts, {}), sources, tmp_path / "new", today)
    assert len(seeds) > 100 and list(found) == list(seeds)
    assert all(seeded_text(text, old) == seeded_text(text, new) for old, new in found.items())
