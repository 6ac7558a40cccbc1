"""Keeps the OpenAPI document's schema names as they were released, since generated clients name classes after them."""

import json
import re
from typing import Any

RELEASED_NAMES = {
    "CanaryAnalysis": "Look",
    "CaseAttempt": "Trial",
    "LlmGraderCheck": "Judge",
    "Not-Output": "Not",
    "PairwiseGrader": "ShadowJudge",
    "PastAnalysis": "PastLook",
    "SelectedCapture": "Capture",
    "ToolCallCheck": "ToolCall",
}
"""From a class's name today to its name in the document. Add a line when you rename a model that a route uses."""

_NAME = re.compile(rf'(?<=["/])({"|".join(RELEASED_NAMES)})(?=")')


def with_released_names(document: dict[str, Any]) -> dict[str, Any]:
    renamed: dict[str, Any] = json.loads(_NAME.sub(lambda name: RELEASED_NAMES[name[0]], json.dumps(document)))
    return renamed
