"""Lists and searches prompts."""

from pydantic import BaseModel

from application.context import Context
from domain.common.names import ENVS, Env
from domain.common.value import Text
from store.registry import prompt_search


class PromptSummary(BaseModel):
    name: str
    latest: str
    description: str
    owner: str | None
    tags: tuple[str, ...]
    serves: dict[Env, str]


async def list_prompts(
    context: Context,
    tag: list[Text] | None = None,
    owner: Text | None = None,
    search: Text = "",
    after: str | None = None,
    limit: int = 1000,
) -> list[PromptSummary]:
    caller = context.caller
    wanted = prompt_search.PromptFilter(caller.prefix, tuple(tag or ()), owner, search)
    return [
        PromptSummary(
            name=name,
            latest=latest,
            description=about.description,
            owner=about.owner,
            tags=about.tags,
            serves={e: stable for e in ENVS if e in pins and caller.covers(name, e) and (stable := pins[e].stable())},
        )
        for name, latest, about, pins in await context.database.read(prompt_search.prompts, wanted, after or "", limit)
    ]
