"""The client that an app keeps."""

import os
import threading
from contextlib import suppress
from typing import Any, Self

import httpx2

from promptramp._errors import PromptNotFound, ServiceError
from promptramp._prompt import Prompt
from promptramp._routing import hash_key, route

_INTERVAL = 0.2
_BATCH = 1000


class Client:
    def __init__(self, url: str | None = None, token: str | None = None, env: str | None = None) -> None:
        self._env = env or os.environ.get("PROMPTRAMP_ENV", "prod")
        self._http = httpx2.Client(
            base_url=url or os.environ["PROMPTRAMP_URL"],
            headers={"Authorization": f"Bearer {token or os.environ['PROMPTRAMP_TOKEN']}"},
        )
        self._position = ""
        self._pins: dict[str, Any] = {}
        self._contents: dict[tuple[str, str], Any] = {}
        self._reports: dict[str, list[dict[str, Any]]] = {"calls": [], "scores": []}
        self._sending, self._closed = threading.Lock(), threading.Event()
        self._refresh()
        self._thread = threading.Thread(target=self._keep_up, daemon=True)
        self._thread.start()

    def get(self, name: str, *, key: str | None = None, major: int | None = None) -> Prompt:
        key_hash = None if key is None else hash_key(str(key))
        if name not in self._pins or (chosen := route(self._pins[name], key_hash, major)) is None:
            raise PromptNotFound(f"{self._env} serves no version of {name}.")
        origin = {"prompt": name, "env": self._env, "key_hash": key_hash} | chosen._asdict()
        return Prompt(origin, self._contents[name, chosen.version], self._reports["calls"].append)

    def score(self, call: str, name: str, value: float) -> None:
        self._reports["scores"].append({"call": call, "name": name, "value": float(value)})

    def flush(self) -> None:
        with self._sending:
            for kind, waiting in self._reports.items():
                while batch := waiting[:_BATCH]:
                    self._request("POST", f"/v1/{kind}", json={kind: batch})
                    del waiting[: len(batch)]

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        with suppress(ServiceError):
            self.flush()
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _keep_up(self) -> None:
        while not self._closed.wait(_INTERVAL):
            with suppress(ServiceError):
                self._refresh()
                self.flush()

    def _refresh(self) -> None:
        feed = self._request("GET", "/v1/feed", params={"env": self._env, "since": self._position})
        self._contents |= {(served["name"], served["version"]): served["content"] for served in feed["versions"]}
        self._pins = feed["pins"] if feed["full"] else self._pins | feed["pins"]
        self._position = feed["position"]

    def _request(self, method: str, path: str, **options: Any) -> Any:
        try:
            return self._http.request(method, path, **options).raise_for_status().json()
        except httpx2.HTTPError as error:
            raise ServiceError(str(error)) from None
