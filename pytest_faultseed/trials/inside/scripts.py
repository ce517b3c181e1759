"""Giving a source its probes when a test runs it as a script, for which Python reads no cached bytecode.

It runs at the start of that Python, so it imports next to nothing.
"""

import marshal
import sys
from os import getcwd
from os.path import abspath, basename, dirname, isfile, join, realpath

_HEADER = 16  # bytes, in a file of bytecode


def follow(tree: str, marks_name: str) -> None:
    def hook(event: str, arguments: tuple[str, ...]) -> None:
        if event == "cpython.run_file":
            _run_if_probed(arguments[0], tree, marks_name)

    if isfile(script := join(getcwd(), sys.argv[0])):
        sys.path_importer_cache[script] = None  # or Python reads it first, to see if it is a zip file
        sys.addaudithook(hook)


def _run_if_probed(script: str, tree: str, marks_name: str) -> None:
    real = realpath(script)
    if sys.flags.optimize or not (real.startswith(tree) and real.endswith(".py")):
        return
    cached = f"{basename(real).removesuffix('py')}{sys.implementation.cache_tag}.pyc"
    try:
        with open(join(dirname(real), "__pycache__", cached), "rb") as file:
            code = marshal.loads(file.read()[_HEADER:])
    except OSError:
        return
    if marks_name in code.co_names:
        names = vars(sys.modules["__main__"])
        names.update(__file__=abspath(script), __cached__=None)
        exec(code, names)
        sys.exit()  # or Python would go on to run the script itself
