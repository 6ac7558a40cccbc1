"""A scriptable model for the real SDKs to talk to. It refuses the requests that the providers refuse.

It serves Anthropic's Messages, also at Bedrock's and Vertex's paths, and OpenAI's chat and Responses, streamed or not.
The rules come from the SDKs' types, the providers' docs and users' reports. The wording of a refusal is approximate.
"""

import json
import re
from urllib.parse import unquote, urlsplit

from tests.support.loopback import LoopbackServer
from tests.support.model_apis import anthropic_messages, openai_chat, openai_responses, streams
from tests.support.model_apis.anthropic_messages import family_name, message
from tests.support.model_apis.common import Refusal, Says, require

__all__ = ["ModelServer", "Says", "echo", "message"]

_APIS = {"messages": anthropic_messages, "completions": openai_chat, "responses": openai_responses}
_CLOUD_PATHS = {
    "bedrock": re.compile(r"/model/([^/]+)/invoke(-with-response-stream)?$"),
    "vertex": re.compile(r"/publishers/anthropic/models/([^/]+):(stream)?[rR]awPredict$"),
}


def echo(request):
    """The last word of the last turn."""
    return _text_in(request.get("messages") or request["input"]).split()[-1]


def _text_in(value):
    if isinstance(value, dict):
        return _text_in(value.get("text") or value.get("content") or value.get("output") or "")
    return value if isinstance(value, str) else " ".join(map(_text_in, value))


class ModelServer(LoopbackServer):
    """`answer(request)` gives the reply's text, or a `Says`, or `(status, body)`, or `(status, body, headers)`.

    A refused request is in `requests` too, and `answer` does not see it.
    """

    def __init__(self):
        self.answer, self.requests = echo, []
        self.refusals = []
        """Why each refused request was refused."""
        self.last_received = None
        """The latest request, with its path and headers."""
        self.other_models = set()
        """Names to serve beside the providers' own."""
        self.thinking_tokens = 0
        """How many tokens a model that thinks uses before it answers. A lower limit cuts its reply off."""
        super().__init__(keep_alive=True)

    def cloud_environment(self):
        """Variables that point Bedrock's and Vertex's clients here. With a token, they look for no other credential."""
        return {
            "ANTHROPIC_BEDROCK_BASE_URL": self.url,
            "AWS_REGION": "eu-west-1",
            "AWS_BEARER_TOKEN_BEDROCK": "fake-bedrock-token",
            "ANTHROPIC_VERTEX_BASE_URL": f"{self.url}/v1",
            "CLOUD_ML_REGION": "europe-west1",
            "ANTHROPIC_VERTEX_PROJECT_ID": "fake-project",
            "CLOUDSDK_AUTH_ACCESS_TOKEN": "fake-vertex-token",
        }

    def respond(self, request):
        self.last_received, path = request, urlsplit(request.path).path
        cloud, body = _with_model_from_path(path, request.json)
        if (api := anthropic_messages if cloud else _APIS.get(path.rpartition("/")[2])) is None:
            return _as_json(404, {"error": {"message": f"Invalid URL ({path})"}})
        self.requests.append(body)
        try:
            self._check(api, cloud, body)
        except Refusal as refusal:
            self.refusals.append(refusal.message)
            error = {"message": refusal.message} if cloud == "bedrock" else api.error_body(refusal)
            return _as_json(refusal.status, error)
        status, reply, headers, *_ = (*self._answer(api, body), {})
        if status != 200 or not body.get("stream"):
            return _as_json(status, reply, headers)
        kind, data = (streams.aws_frames if cloud == "bedrock" else streams.server_sent)(api.events(body, reply))
        return status, {"Content-Type": kind, **headers}, data

    def _check(self, api, cloud, body):
        if (model := str(body.get("model"))) not in self.other_models:
            is_known = api.is_known(family_name(model) if cloud else model)
            if cloud == "bedrock":
                require(is_known and "anthropic." in model, "The provided model identifier is invalid.")
            is_known = is_known and not (cloud == "vertex" and "anthropic." in model)
            require(is_known, f"The model `{model}` does not exist.", code="model_not_found", status=404)
        try:
            api.check(body)
        except (AttributeError, KeyError, TypeError) as error:
            raise Refusal(f"A field is missing, or has the wrong type: {error!r}") from error

    def _answer(self, api, body):
        answer = self.answer(body)
        says = Says(answer) if isinstance(answer, str) else answer
        if not isinstance(says, Says):
            return answer
        if self.thinking_tokens and api.thinks(body):
            says = says._replace(output_tokens=says.output_tokens + self.thinking_tokens)
            if (limit := api.limit_of(body)) and limit < says.output_tokens:
                says = says._replace(text="", tools=None, ending="cut_off", output_tokens=limit)
        return 200, api.reply(body, says)


def _with_model_from_path(path, body):
    """Returns the cloud that the path belongs to, if any, and the body as Anthropic's own API would get it."""
    for cloud, pattern in _CLOUD_PATHS.items():
        if found := pattern.search(path):
            del body["anthropic_version"]
            return cloud, body | {"model": unquote(found[1])} | ({"stream": True} if found[2] else {})
    return None, body


def _as_json(status, body, headers=None):
    return status, {"Content-Type": "application/json", **(headers or {})}, json.dumps(body).encode()
