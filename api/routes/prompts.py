from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel

from api.dependencies import AsViewer
from domain.common.names import ENVS, Env, PromptName
from domain.common.value import Text
from store.registry import prompt_search

router = APIRouter(prefix="/v1", tags=["versions"])


class PromptSummary(BaseModel):
    name: str
    latest: str
    description: str
    owner: str | None
    tags: tuple[str, ...]
    serves: dict[Env, str]


@router.get("/prompts")
async def list_prompts(
    context: AsViewer,
    tag: Annotated[list[Text] | None, Query()] = None,
    owner: Text | None = None,
    search: Text = "",
    after: PromptName | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
) -> list[PromptSummary]:
    """In name order; the next page is `after` this one's last name. `search` looks in names and descriptions.

    The owner, tags and description are those of the latest version. `serves` has each environment's stable version.
    """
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
