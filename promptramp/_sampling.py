"""Decides which calls are captured, before their replies exist."""

import random
from collections.abc import Mapping
from typing import Any

from promptramp._core.capture_chance import capture_chance
from promptramp._core.routing import Route

HEAD_START = 10
"""How many samples a process may be ahead of the policy's rate, so that a short-lived process samples too."""
_MAX_SAVED = 100
_KEYS_REMEMBERED = 10_000

# Separate from the app's random generator, which may be seeded.
_random = random.SystemRandom().random


class Sampler:
    def __init__(self) -> None:
        self._allowances: dict[tuple[str, str], _Allowance] = {}

    def takes(self, prompt: str, env: str, pin: Mapping[str, Any], key_hash: str | None, route: Route) -> bool:
        chance, is_by_key = capture_chance(pin, key_hash, route)
        is_drawn = chance >= 1 or (chance > 0 and _random() < chance)
        if not is_by_key:
            return is_drawn
        allowance = self._allowances.get((prompt, env)) or self._allowances.setdefault((prompt, env), _Allowance())
        allowance.earn(pin["capture"])
        return is_drawn and allowance.spend((key_hash, route.release, route.step))


class _Allowance:
    """Holds the share of calls to the policy's rate when keys in the panels make more than their share of the calls.

    Each call earns the rate, and each sample costs one. All arms draw on one balance, so the limit favours none.
    There is no lock: CPython does not switch threads within an addition, and a race elsewhere only borrows a sample.
    """

    def __init__(self) -> None:
        self._balance = float(HEAD_START)
        self._sampled: set[object] = set()

    def earn(self, rate: float) -> None:
        if self._balance < _MAX_SAVED:
            self._balance += rate

    def spend(self, key: object) -> bool:
        """A key that was sampled before leaves the head start alone, so that a heavy key cannot crowd out new ones."""
        if self._balance < 1 + (HEAD_START if key in self._sampled else 0):
            return False
        self._balance -= 1
        if len(self._sampled) >= _KEYS_REMEMBERED:
            self._sampled.clear()
        self._sampled.add(key)
        return True
