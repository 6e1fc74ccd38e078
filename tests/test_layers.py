# SPDX-License-Identifier: GPL-3.0-or-later
"""The Python package's folders import each other one way only."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter

from support import ROOT

PACKAGE = ROOT / "python" / "turbomimo"


def imports():
    """For each folder or top-level module, the others that it imports, in functions too."""
    found = defaultdict(set)
    for file in PACKAGE.rglob("*.py"):
        parts = file.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module] if node.module else [each.name for each in node.names]
                found[parts[0]] |= {name.split(".")[0] for name in names} - {parts[0]}
    return found


def test_no_folders_import_each_other():
    graph = imports()
    assert "_io" in graph["_blocks"]
    order = list(TopologicalSorter(graph).static_order())  # raises on a cycle, and names it
    assert order.index("_base") < order.index("_io") < order.index("_blocks")
