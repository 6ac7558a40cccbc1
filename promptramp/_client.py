"""Defines `Client`, through which an app gets prompts and reports scores."""

import math
import os
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Self, TypeVar

from promptramp import _fork_hooks
from promptramp._capturing import Capturer, Redact
from promptramp._catalog import ENVS, Bundled, Catalog
from promptramp._core.bundle import read_bundle
from promptramp._core.errors import PromptrampError
from promptramp._core.routing import hash_of
from promptramp._disk_cache import DiskCache
from promptramp._logs import warn
from promptramp._prompt import Prompt
from promptramp._recording import MAX_LABEL
from promptramp._reporting import OVERDUE_AFTER, Reporter
from promptramp._runtime import DEADLINE, Runtime
from promptramp._transport import Service

T = TypeVar("T")
File = str | os.PathLike[str]


class Client:
    """Keeps an environment's prompts in memory, and reports calls in the background. Make one, and share it.

    Creating a client waits for the first load, and does not fail when the service is down.

    Args:
        url: The service. Or set `PROMPTRAMP_URL`.
        token: Or set `PROMPTRAMP_TOKEN`.
        env: `dev`, `staging` or `prod`, the default. Or set `PROMPTRAMP_ENV`.
        fallback: A file from `promptramp bundle`, for when neither the service nor the cache can answer.
        bundle: A file from `promptramp bundle`, to read instead of any service. Nothing is reported.
        cache_dir: Where the last known prompts are kept, or False for nowhere. Or set `PROMPTRAMP_CACHE_DIR`.
        redact: Receives each captured input before it leaves the app, and returns it, or None to drop it.
        capture_outputs: Whether samples include the reply, where the policy asks for it. By default they do, unless
            there is a `redact` hook. With True, the hook also gets and returns `output`.
        background: With False there is no thread: `get` polls once an interval, and `flush` sends.
        interval: Seconds between heartbeats or polls.
        timeout: Seconds to wait for the service when loading.
        overdue_after: Seconds after which a call that has not ended is reported as an error. `math.inf` for never.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        env: str | None = None,
        *,
        fallback: File | None = None,
        bundle: File | None = None,
        cache_dir: File | bool = True,
        redact: Redact | None = None,
        capture_outputs: bool | None = None,
        background: bool = True,
        interval: float = 5,
        timeout: float = 3,
        overdue_after: float = OVERDUE_AFTER,
    ) -> None:
        env = env or os.environ.get("PROMPTRAMP_ENV") or "prod"
        if env not in ENVS:
            raise PromptrampError(f'"{env}" is not an environment. There are: {", ".join(ENVS)}.')
        if not (0.1 <= interval <= 300 and 0 < timeout <= 300):
            raise PromptrampError("interval must be from 0.1 to 300 seconds, and timeout above 0 and up to 300.")
        if not isinstance(capture_outputs, bool | None):
            raise PromptrampError("capture_outputs must be True, False or None.")
        if not overdue_after >= 0.1:
            raise PromptrampError("overdue_after must be at least 0.1 seconds.")
        url, token = url or os.environ.get("PROMPTRAMP_URL"), token or os.environ.get("PROMPTRAMP_TOKEN")
        self._capturer = Capturer(redact, capture_outputs)
        self._catalog: Catalog | Bundled
        self._runtime: Runtime | None = None
        if bundle is None and url and token:
            service, shipped = Service(url, token, timeout, self._capturer.outputs), _read_fallback(fallback, env)
            self._reporter = Reporter(service, background, overdue_after)
            cache = DiskCache(cache_dir, service.identity)
            self._catalog = Catalog(service, self._reporter, cache, env, shipped, interval, background)
            self._runtime = Runtime(service, self._catalog, self._reporter)
            _fork_hooks.register(self._runtime)
            self._catalog.load()
        else:
            self._catalog = _without_service(bundle, fallback, env, missing="token" if url else "url")
            self._reporter = Reporter(None, background=False)
            self._reporter.start()

    def get(self, name: str, *, key: object = None, major: int | None = None, conversation: object = None) -> Prompt:
        """Returns the version that `key` is routed to, from memory.

        Args:
            name: A prompt's name, or `name@1.2.0`, `name@staging` or `name@latest`, which are fetched on first use.
            key: A user, tenant or conversation id. Without one, a call takes no part in a canary.
            major: Take no version with a higher major number.
            conversation: An id that this prompt's calls are reported with.

        Raises:
            PromptNotFound: The environment serves no version that fits.
            ServiceError: The service cannot be asked, and no cache or fallback has the prompt.
        """
        key_hash = hash_of(key)
        label = None if conversation is None else _label(conversation, key_hash)
        return Prompt(self._catalog.choose(name, key_hash, major), key_hash, label, self._reporter, self._capturer)

    def score(self, call: str, name: str, value: float, *, comment: str | None = None) -> None:
        """Reports a score for a call, from any process. A later score of that name replaces it. Never raises."""
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            return self._reporter.drop("scores", f"the value of {name} is not a finite number")
        report = {"call": call, "name": name, "value": number, "at": datetime.now(UTC).isoformat()}
        return self._reporter.put("scores", report if comment is None else report | {"comment": comment})

    @property
    def dropped(self) -> int:
        """How many of this process's reports were lost or refused."""
        return self._reporter.dropped

    def flush(self, timeout: float = DEADLINE) -> bool:
        """Sends the queued reports. Returns False if some remain; those are kept, and tried again."""
        _fork_hooks.restart_after_fork()
        return self._reporter.flush(time.monotonic() + timeout)

    def close(self, timeout: float = DEADLINE) -> None:
        """Flushes the reports and stops the threads. Runs automatically at exit."""
        if self._runtime is not None:
            self._runtime.close(timeout)

    async def aget(
        self, name: str, *, key: object = None, major: int | None = None, conversation: object = None
    ) -> Prompt:
        """Runs `get`, off the event loop whenever it has to fetch."""

        def get() -> Prompt:
            return self.get(name, key=key, major=major, conversation=conversation)

        return get() if self._catalog.in_memory(name) else await _in_thread(get)

    async def aflush(self, timeout: float = DEADLINE) -> bool:
        return await _in_thread(lambda: self.flush(timeout))

    async def aclose(self, timeout: float = DEADLINE) -> None:
        await _in_thread(lambda: self.close(timeout))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()


def _read_fallback(path: File | None, env: str) -> Bundled | None:
    """Reads the fallback bundle. A broken file is only logged, so that it cannot stop an app whose service is up."""
    try:
        return None if path is None else Bundled(read_bundle(Path(path)), env, stale=True)
    except PromptrampError as error:
        warn("ignoring the fallback", cause=str(error))
        return None


def _without_service(bundle: File | None, fallback: File | None, env: str, missing: str) -> Bundled:
    if bundle is not None:
        return Bundled(read_bundle(Path(bundle)), env, stale=False)
    advice = f"Pass {missing}=, or set PROMPTRAMP_{missing.upper()}."
    if fallback is None:
        raise PromptrampError(f"The client has no {missing}. {advice} `promptramp dev` keeps one in credentials.json.")
    warn(f"the client has no {missing}, so it serves its fallback and reports nothing", advice=advice)
    return Bundled(read_bundle(Path(fallback)), env, stale=True)


def _label(conversation: object, key_hash: str | None) -> str | None:
    """Returns the conversation id to report. An id that equals the routing key is hashed, as the key is."""
    if hash_of(conversation) == key_hash:
        return key_hash
    return str(conversation)[:MAX_LABEL].replace("\0", "").encode(errors="replace").decode()


async def _in_thread(work: Callable[[], T]) -> T:
    import asyncio

    return await asyncio.to_thread(work)
