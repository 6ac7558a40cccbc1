"""Generates a JSON Schema of each kind of file, for editors. `python -m formats.json_schemas schemas` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

from domain.evals.suite import Suite
from domain.rollout.policy import Policy
from formats.manifests.model import ManifestFile


def json_schemas() -> dict[str, dict[str, Any]]:
    kinds = {"manifest": ManifestFile.model_json_schema(), "suite": _suite(), "policy": Policy.model_json_schema()}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {kind: dialect | schema | {"title": f"promptramp {kind}"} for kind, schema in kinds.items()}


def _suite() -> dict[str, Any]:
    """Return the suite's schema, relaxed to what a file may hold.

    The reader generates ids, reads tables and expands `expected`, so a file may say less than the model requires.
    """
    suite = Suite.model_json_schema()
    table = {"type": "string", "description": "A CSV, TSV or JSONL file beside this one."}
    suite["properties"]["cases"] = {"anyOf": [suite["properties"]["cases"], table]}
    case = suite["$defs"]["Case"]
    case["required"] = [key for key in case["required"] if key != "id"]
    case["properties"]["expected"] = {"description": "Short for an `equals` check, unless a check uses it."}
    return suite


def write(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for kind, schema in json_schemas().items():
        (folder / f"{kind}.schema.json").write_text(json.dumps(schema, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
