"""The route that erases a key's data."""

from fastapi import APIRouter

from api.dependencies import AsAdmin
from application import erasure
from application.erasure import Erased, Erasure

router = APIRouter(prefix="/v1", tags=["stats"])


@router.post("/erasures")
async def erase_key(context: AsAdmin, body: Erasure) -> Erased:
    """Erases a key's calls, scores, comments and inputs, in every prompt. If the request fails, repeat it."""
    return await erasure.erase_key(context, body)
