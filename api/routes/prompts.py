"""The route that lists and searches prompts."""

from typing import Annotated

from fastapi import APIRouter, Query

from api.dependencies import AsViewer
from application import prompts
from application.prompts import PromptSummary
from domain.common.names import PromptName
from domain.common.value import Text

router = APIRouter(prefix="/v1", tags=["versions"])


@router.get("/prompts")
async def list_prompts(
    context: AsViewer,
    tag: Annotated[list[Text] | None, Query()] = None,
    owner: Text | None = None,
    search: Text = "",
    after: PromptName | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
) -> list[PromptSummary]:
    """Prompts in name order. For the next page, send the last name as `after`. `search` matches names and descriptions.

    The owner, tags and description are those of the latest version. `serves` has each environment's stable version.
    """
    return await prompts.list_prompts(context, tag, owner, search, after, limit)
