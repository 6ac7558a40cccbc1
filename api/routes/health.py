from fastapi import APIRouter, Request

from store import schema

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """The process answers."""
    return {"status": "ok"}


@router.get("/readyz")
async def ready(request: Request) -> dict[str, str]:
    """The process can take commands."""
    await request.app.state.database.read(schema.installation)
    return {"status": "ok"}
