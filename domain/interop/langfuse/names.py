"""Maps Langfuse's names and labels to prompt names and environments. Langfuse allows names like `Movie Critic`."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection

from domain.common.names import MAX_LENGTH, Env
from domain.common.value import fingerprint

LABELS: dict[str, Env] = {
    "production": "prod",
    "prod": "prod",
    "staging": "staging",
    "development": "dev",
    "dev": "dev",
}
"""Where two labels map to the same environment, the first is Langfuse's usual label."""


def tidy(name: str) -> str:
    """Returns the nearest valid prompt name, or "" if no character can be kept. A valid name is unchanged."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name.lower()) if not unicodedata.combining(c))
    parts = ("-".join(re.findall(r"[a-z0-9._-]+", part)).lstrip("._-") for part in plain.split("/"))
    return "/".join(filter(None, parts))[:MAX_LENGTH].rstrip("/")


def with_hash_suffix(name: str) -> str:
    """Returns the tidy name with a hash suffix, for a name whose tidy form is empty or collides with another."""
    return f"{tidy(name)[: MAX_LENGTH - 7].rstrip('/') or 'prompt'}-{fingerprint(name)[:6]}"


def names_for(names: Collection[str]) -> dict[str, str]:
    uses = Counter(map(tidy, names))
    return {
        name: tidy(name) if tidy(name) and (tidy(name) == name or uses[tidy(name)] == 1) else with_hash_suffix(name)
        for name in names
    }
