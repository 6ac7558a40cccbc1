"""Routes that publish, read, compare and deprecate versions."""

from fastapi import APIRouter

from api.dependencies import URGENT, AsApp, AsAuthor, ClientCapabilities
from application import versions
from application.versions import (
    Deprecated,
    Deprecation,
    NewVersion,
    Published,
    VersionDiff,
)
from application.views.version import VersionSummary, VersionView
from domain.common.names import PromptName

router = APIRouter(prefix="/v1", tags=["versions"])


@router.post("/versions")
async def publish(context: AsAuthor, body: NewVersion) -> Published:
    """Publishes a version, unless lint finds an error or the number is too small a step for the change."""
    return await versions.publish(context, body)


@router.get("/versions")
async def list_versions(context: AsApp, prompt: PromptName) -> list[VersionSummary]:
    """A prompt's versions, oldest first by semver."""
    return await versions.list_versions(context, prompt)


@router.get("/version")
async def get_version(context: AsApp, client: ClientCapabilities, ref: str) -> VersionView:
    """`ref` is `name@1.2.0`, `name@prod`, `name@staging`, `name@dev` or `name@latest`."""
    return await versions.get_version(context, ref, client.features)


@router.get("/diff")
async def diff_versions(context: AsApp, before: str, after: str) -> VersionDiff:
    """The text word by word, the changes to the contract, and the bump that they require. Takes two refs."""
    return await versions.diff_versions(context, before, after)


@router.post("/deprecations", dependencies=URGENT)
async def deprecate(context: AsAuthor, body: Deprecation) -> Deprecated:
    """The version stays readable, but cannot be released. Any open release of the version is `aborted`."""
    return await versions.deprecate(context, body)
