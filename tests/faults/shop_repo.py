"""A small repository to commit fixes to."""

from pytest_faultseed.commands.history import all_fixes
from pytest_faultseed.settings.loading import project_settings
from tests.faults.helpers import commit, git, write

CART = """
class Cart:
    def total(self, prices):
        return sum(prices)

    def label(self, name):
        return 'Item ' + name


def tax(price):
    rate = 19
    return price * rate


def ship(weight):
    return weight + 1
"""
TOTAL = ("return sum(prices)", "return round(sum(prices), 2)")
LABEL = ("return 'Item ' + name", "return 'Item {}'.format(name.strip(), 'x')")
TAX = ("rate = 19", "rate = 20")


class Repo:
    def __init__(self, top, root=None):
        self.top, self.root, self.day = top, root or top, 0

    def commit(self, subject, files=None):
        self.day += 1
        write(self.root, files or {})
        return commit(self.top, subject, f"{2000 + self.day}-06-01")

    def edit(self, old, new, path="shop/cart.py"):
        text = (self.root / path).read_text()
        assert old in text
        (self.root / path).write_text(text.replace(old, new))

    def fix(self, subject, change, test="tests/test_cart.py"):
        self.edit(*change)
        return self.commit(subject, {test: f"def test_{self.day}():\n    assert 1\n"} if test else {})

    def merge(self, message, *steps):
        """Commit each step on a new branch, and merge that. Gives the ids, the merge's first."""
        target = self.git("branch", "--show-current")
        self.git("checkout", "-b", f"topic-{self.day}")
        ids = [step() for step in steps]
        self.git("checkout", target)
        self.git("merge", "--no-ff", "-m", message, "@{-1}")
        return self.git("rev-parse", "HEAD"), *ids

    def git(self, *arguments):
        return git(self.top, *arguments, date=f"{2000 + self.day}-07-01")

    def history(self):
        return all_fixes(project_settings(self.root)).history

    def counted(self):
        return sorted(fix.subject for fix in self.history().fixes)


def start(top, root):
    git(top.parent, "init", "-b", "main", top.name)
    repo = Repo(top, root)
    repo.commit("Start", {"shop/cart.py": CART, "shop/__init__.py": "", "pytest.ini": "[pytest]\n"})
    return repo
