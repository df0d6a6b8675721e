"""The shape of the source. The order of the folders is import-linter's to check."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parent.parent
FILES = {
    ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"): path
    for base, package in ((ROOT, "qmsla_qir"), (ROOT / "passes", "qmsla_passes"))
    for path in (base / package).rglob("*.py")
}


def imported(path):
    """Yield the modules that a file imports, also inside functions and for type checking."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in names)


def test_there_is_no_import_cycle():
    graph = {name: {*imported(path)} & FILES.keys() for name, path in FILES.items()}
    assert len([*TopologicalSorter(graph).static_order()]) == len(FILES)  # or it names the cycle


def test_no_folder_has_more_than_16_files():
    sizes = Counter(path.parent for path in FILES.values())
    assert [folder for folder, size in sizes.items() if size > 16] == []


def test_at_most_three_files_ask_which_test_they_hold():
    asks = re.compile(r"\btest\)? (==|!=|in|not in) [(\[{]?\"")
    asking = [name for name, path in FILES.items() if asks.search(path.read_text("utf-8"))]
    assert len(asking) <= 3, asking
