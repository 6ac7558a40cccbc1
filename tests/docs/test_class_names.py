"""Keeps a class's name enough to find it by."""

import ast
import tomllib
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_no_two_classes_of_the_source_share_a_name():
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["root_packages"]
    defined_in = defaultdict(list)
    for file in (file for package in packages for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ClassDef):
                defined_in[node.name].append(str(file.relative_to(ROOT)))

    assert "Client" in defined_in
    assert {name: files for name, files in defined_in.items() if files[1:]} == {}
