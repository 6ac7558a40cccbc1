"""Routes that read, set and roll back pins."""

from fastapi import APIRouter

from api.dependencies import URGENT, AsAuthor, AsViewer
from application import pins
from application.pins import NewPin, PinView, Rollback, RolledBack
from domain.common.names import PromptName

router = APIRouter(prefix="/v1", tags=["pins"])


@router.get("/pins")
async def list_pins(context: AsViewer, prompt: PromptName | None = None, at: str | None = None) -> list[PinView]:
    """What each environment serves, or served `at` a date, a time, or a while ago such as `7d`."""
    return await pins.list_pins(context, prompt, at)


@router.post("/pins", dependencies=URGENT)
async def set_pin(context: AsAuthor, body: NewPin) -> PinView:
    """Pins a version. On staging or prod this bypasses eval and review, so it needs an admin and a reason."""
    return await pins.set_pin(context, body)


@router.post("/rollbacks", dependencies=URGENT)
async def roll_back(context: AsAuthor, body: Rollback) -> RolledBack:
    """Withdraws the candidate or the variants if there are any, and otherwise goes back to what was live before."""
    return await pins.roll_back(context, body)
