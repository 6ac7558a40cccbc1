"""Editing a version into the next. The form holds the whole draft, so nothing is stored until it is published."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from fastapi import Response

from api.context import Context
from api.routes import previews, releases, versions
from api.routes.previews import Preview, UnsavedVersion
from api.version_view import VersionView
from api.web import trying
from api.web.drafts import Draft, shown
from api.web.pages import page, page_router, see
from api.web.visits import Visit, Visitor, validated
from domain.content import Content, Layer
from domain.layers import Included, trace
from domain.refusals import Conflict, Invalid, Refused
from domain.state import SuiteRef
from promptramp._routing import major_of
from store import pages

router = page_router()


@dataclass(frozen=True)
class Base:
    """What an edit starts from."""

    version: VersionView
    suite: SuiteRef | None
    """The newest of its major, so that starting from an old version does not drop the cases added since."""


@router.get("/edit/{ref:path}")
async def editor(visit: Visit, ref: str) -> Response:
    base = await _base(visit.context, ref)
    draft = Draft.of(base.version.content, base.version.about)
    if base.suite:
        case = (await visit.context.database.read(pages.first_cases, base.suite.hash, 1)).cases[0]
        draft.samples = {name: shown(value) for name, value in case.values_for(v.name for v in draft.variables).items()}
    return await _show(visit, base, draft)


@router.post("/edit/{ref:path}")
async def submit(visit: Visit, ref: str) -> Response:
    base, draft, action = await _base(visit.context, ref), Draft.read(visit.form), visit.form.get("do", "")
    try:
        if action in ("publish", "release"):
            return await _publish(visit.context, await _version_of(visit.context, base, draft), action == "release")
        if action == "try":
            return await _show(visit, base, draft, tried=await _try(visit.context, base, draft))
    except Refused as refusal:
        return await _show(visit, base, draft, refusal)
    draft.rearrange(action)
    return await _show(visit, base, draft)


async def _base(context: Context, ref: str) -> Base:
    context.caller.require("author")
    version = await versions.get_version(context, ref)
    line = (
        v
        for v in await versions.list_versions(context, version.name)
        if major_of(v.version) == major_of(version.version)
    )
    return Base(version, [version.suite, *(v.suite for v in line if v.suite and not v.deprecated)][-1])


async def _version_of(context: Context, base: Base, draft: Draft) -> UnsavedVersion:
    content = draft.content(base.version.content)
    about = dict(base.version.about) | {
        "description": draft.description.strip(),
        "changelog": draft.changelog.strip(),
        "layers": await _intact_layers(context, base.version, content),
        "commit": None,
        "written_by": None,
        "imported": None,
    }
    optional = {variable.name for variable in content.variables if not variable.required}
    return validated(
        UnsavedVersion,
        name=base.version.name,
        bump=draft.bump or None,
        content=content,
        about=about,
        suite=base.suite and base.suite.hash,
        variables={name: text for name, text in draft.samples.items() if text or name not in optional},
    )


async def _intact_layers(context: Context, base: VersionView, content: Content) -> tuple[Layer, ...]:
    """A layer whose text was edited is no longer its owner's work, so the text becomes the version's own."""
    kept: list[Included] = []
    for layer in (layer for layer in base.about.layers if layer.via is None):
        _, version = await context.version(f"{layer.name}@{layer.version}")
        included = Included(layer.name, layer.version, version.content, version.about)
        with suppress(Invalid):
            trace(base.name, content, [*kept, included])
            kept.append(included)
    return trace(base.name, content, kept)


async def _preview(context: Context, new: UnsavedVersion) -> Preview:
    """The changelog is usually written last, and until then its lack would hide what else stands in the way."""
    return await previews.preview(context, new.but(about=new.about.but(changelog=new.about.changelog or "-")))


async def _try(context: Context, base: Base, draft: Draft) -> trying.Tried:
    new = await _version_of(context, base, draft)
    preview = await _preview(context, new)
    if errors := [str(issue) for issue in preview.issues if issue.severity == "error"]:
        raise Invalid("\n".join(errors[:100]))
    return await trying.try_on_suite(context, new, preview.version)


async def _publish(context: Context, new: UnsavedVersion, and_release: bool) -> Response:
    if not new.about.changelog:
        raise Invalid("Say what changed, and why, under Changelog. The reviewer reads it first.")
    published = await versions.publish(context, new)
    ref = f"{published.name}@{published.version}"
    if not and_release:
        if not published.changed:
            raise Conflict(
                f"Nothing was published, since {published.version} has these messages and variables already."
            )
        return see(f"/versions/{ref}")
    try:
        return see(f"/releases/{(await releases.start_release(context, releases.NewRelease(ref=ref))).id}")
    except Refused as refusal:
        raise type(refusal)(f"{published.version} is published, but its release did not start. {refusal}") from None


async def _show(
    visit: Visitor, base: Base, draft: Draft, refusal: Refused | None = None, tried: trying.Tried | None = None
) -> Response:
    found: dict[str, Any] = {"preview": None, "problem": None, "dropped": [], "declared": []}
    try:
        new = await _version_of(visit.context, base, draft)
        kept = {layer.name for layer in new.about.layers}
        found["dropped"] = [layer for layer in base.version.about.layers if layer.name not in kept]
        found["declared"] = new.content.variables
        found["preview"] = await _preview(visit.context, new)
    except Refused as problem:
        found["problem"] = str(problem)
    limits = {"cases": trying.MAX_CASES, "spend": trying.MAX_SPEND}
    return await page(
        visit,
        "editor.html",
        refusal,
        base=base.version,
        suite=base.suite,
        draft=draft,
        tried=tried,
        limits=limits,
        **found,
    )
