"""Drawing seeds against `ast.parse`, on the standard library: python -m tests.benchmarks.drawing"""

import ast
import resource
import sysconfig
import time
import warnings
from pathlib import Path

from pytest_faultseed.seeding.sources import Sources

LINES = 500_000
ROUNDS = 3


def corpus(root):
    files, lines = [], 0
    for path in sorted(root.rglob("*.py")):
        if lines < LINES and "site-packages" not in path.parts and path.stat().st_size < 1_000_000:
            files.append(path.relative_to(root).as_posix())
            lines += path.read_bytes().count(b"\n")
    return tuple(files), lines


def parse_all(root, files):
    for name in files:
        try:
            ast.parse((root / name).read_bytes())
        except (SyntaxError, ValueError):
            continue


def cpu_time(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def main():
    warnings.simplefilter("ignore")
    began = time.process_time()
    from pytest_faultseed.seeding.draw import draw

    print(f"import                     {time.process_time() - began:.2f} s")
    root = Path(sysconfig.get_path("stdlib"))
    whole = []
    seconds = cpu_time(lambda: whole.extend(draw(Sources(("pprint.py",)), root, None, 0).seeds))
    length = (root / "pprint.py").read_bytes().count(b"\n")
    print(f"all {len(whole)} seeds of {length} lines {seconds:.2f} s")
    files, lines = corpus(root)
    rounds = [
        (cpu_time(lambda: parse_all(root, files)), cpu_time(lambda n=n: draw(Sources(files), root, 50, n)))
        for n in range(ROUNDS)
    ]
    parsing, drawing = map(min, zip(*rounds, strict=True))
    print(f"ast.parse of {lines:,} lines {parsing:.2f} s")
    print(f"50 seeds from them         {drawing:.2f} s, {drawing / parsing:.2f} times that (at most 2)")
    print(f"peak memory                {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
