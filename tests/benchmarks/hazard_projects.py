"""A random project: a layout, a way of installing it, and some parts."""

import random
import re
import shutil
import sys
import sysconfig
import venv
from dataclasses import dataclass
from pathlib import Path

from tests.projects import CHECKOUT, Project

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


@dataclass(frozen=True)
class Part:
    code: str
    tests: str
    shared: str = ""
    conftest: str = ""
    options: tuple[str, ...] = ()
    weight: float = 1.0


_TABLES = tomllib.loads(Path(__file__).with_name("hazard_parts.toml").read_text())
PARTS = {name: Part(**table) for name, table in _TABLES.items()}
# The package's folder, the tests' folder, and where pytest runs.
LAYOUTS = {
    "flat": ("shop", "tests", "."),
    "src": ("src/shop", "tests", "."),
    "tests in the package": ("shop", "shop/tests", "."),
    "tests beside the rootdir": ("app/shop", "checks", "app"),
    "folder of another name": ("lib", "tests", "."),
}
INSTALLS = ("none", "path file", "import hook", "link", "copy")

_HOOK = """
import importlib.util, os, sys

class Finder:
    def find_spec(name, path=None, target=None):
        file = os.path.join({folder!r}, (name.partition(".")[2] or "__init__") + ".py")
        if name.partition(".")[0] == "shop" and os.path.exists(file):
            return importlib.util.spec_from_file_location(name, file)

sys.meta_path.insert({position}, Finder)
"""
_CODE_IMPORTS = "import functools, os, re, warnings\n"
_TEST_IMPORTS = (
    "import os, runpy, shlex, subprocess, sys, unittest\nfrom pathlib import Path\nimport pytest\n"
)


class RandomProject(Project):
    def __init__(self, folder, number):
        super().__init__(folder)
        self._random = chance = random.Random(number)
        self.layout = chance.choice(list(LAYOUTS))
        package, tests, cwd = LAYOUTS[self.layout]
        self.package, self.cwd = self.root / package, self.root / cwd
        if self.layout == "folder of another name":
            self.install = "import hook"
        else:
            self.install = chance.choice(INSTALLS[:-1] if self.layout == "tests in the package" else INSTALLS)
        weights = [part.weight for part in PARTS.values()]
        self.parts = list(dict.fromkeys(chance.choices(list(PARTS), weights, k=8)))
        self.options = [option for name in self.parts for option in PARTS[name].options]
        self._files = self._texts(package, tests, cwd)
        venv.create(folder / "venv", symlinks=True)
        self.python = str(folder / "venv/bin/python")
        self._site = next(folder.glob("venv/lib/*/site-packages"))
        (self._site / "outer.pth").write_text(f"{sysconfig.get_path('purelib')}\n{CHECKOUT}\n")
        del self.environment["PYTEST_ADDOPTS"]
        self.renew()

    def __str__(self):
        return f"{self.layout}; installed by {self.install}; {', '.join(self.parts)}"

    def renew(self, edited=None):
        """A clean copy, newly installed. `edited` has other text for some files."""
        for folder in (self.root, self.home):
            shutil.rmtree(folder)
            folder.mkdir()
        self.write(self._files, edited or {})
        installed = self._site / "shop"
        if self.install == "path file":
            (self._site / "shop.pth").write_text(
                f"import sys; sys.path.append({str(self.package.parent)!a})\n"
            )
        elif self.install == "import hook":
            text = _HOOK.format(folder=str(self.package), position=len(self.parts) % 2 * 99)
            (self._site / "shop_finder.py").write_text(text)
            (self._site / "shop.pth").write_text("import shop_finder\n")
        elif self.install == "link" and not installed.exists():
            installed.symlink_to(self.package)
        elif self.install == "copy":
            shutil.rmtree(installed, ignore_errors=True)
            shutil.copytree(self.package, installed)

    def _texts(self, package, tests, cwd):
        chance, modules, shared, conftest, queues = self._random, {}, [], {}, []
        for number, name in enumerate(self.parts):
            part, module = PARTS[name], chance.choice(["core", "extra"])

            def filled(text, number=number, module=module):
                text = re.sub("CHECK ", lambda _: chance.choice(["assert ", "assert ", ""]), text)
                text = re.sub(r"\bcode\b", module, text.replace("MODULE", f"shop.{module}"))
                return text.replace("_N", f"_{number}")

            modules[module] = modules.get(module, _CODE_IMPORTS) + "\n" + filled(part.code)
            shared.append(filled(part.shared))
            conftest[name] = filled(part.conftest)
            queues.append(filled(part.tests).split("\n\n"))
        order = [queue for queue in queues for _ in queue]
        chance.shuffle(order)
        up = "Path(__file__).resolve()" + ".parent" * (len(Path(tests).parts) + 1)
        import_from = f"{up} / {str(Path(package).parent)!r}" if self.install == "none" else "'/'"
        head = [_TEST_IMPORTS, f"from shop import {', '.join(modules)}", f"IMPORT_FROM = {import_from}"]
        to_root = "../" * len(Path(cwd).parts)
        settings = f"[pytest]\ntestpaths = {to_root}{tests}\n"
        if self.install == "none":
            settings += f"pythonpath = {to_root}{Path(package).parent}\n"
        if chance.random() < 0.2:
            settings += "filterwarnings = error::UserWarning\n"
        return {
            f"{cwd}/pytest.ini": settings,
            f"{package}/__init__.py": "",
            **{f"{package}/{module}.py": text for module, text in modules.items()},
            f"{tests}/conftest.py": "\n".join(["import pytest", *conftest.values()]),
            f"{tests}/test_shop.py": "\n\n".join([*head, *shared, *(queue.pop(0) for queue in order)]) + "\n",
        }
