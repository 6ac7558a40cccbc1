"""The editor's pages, for a new prompt or a new version. The form holds the draft, and only publishing stores it."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from fastapi import Response

from api.web.editor_form import EditorForm, shown
from api.web.pages import page, page_router, redirect
from api.web.session import Visit, Visitor, validated
from application import draft_eval, releases, suites, versions
from application.context import Context
from application.previews import preview_of
from application.versions import NewVersion
from domain.common.errors import Conflict, Invalid, NotFound, Refused
from domain.common.names import check_prompt_name
from domain.lifecycle.rules.numbering import FIRST
from domain.lifecycle.state import SuiteRef
from domain.prompts.content import About, Content, Layer, Message, Variable
from domain.prompts.includes import Included, trace
from promptramp._core.routing import major_of

router = page_router()


_STARTER = Content(
    messages=(Message(role="system", content="Answer briefly."), Message(role="user", content="{{ question }}")),
    variables=(Variable(name="question", type="string"),),
)


@dataclass(frozen=True)
class EditBase:
    """The version that an edit starts from."""

    name: str
    version: str | None = None
    """None for a new prompt, whose name is as it was typed."""
    content: Content = _STARTER
    about: About = field(default_factory=About)
    suite: SuiteRef | None = None
    """The newest suite of the major version, so that editing an old version does not drop cases added since."""


@router.get("/new-prompt")
async def new_prompt(visit: Visit, name: str = "") -> Response:
    visit.context.caller.require("author")
    base = EditBase(name or visit.context.caller.prefix)
    return await _show(visit, base, EditorForm.of(base.content, base.about))


@router.post("/new-prompt")
async def submit_new_prompt(visit: Visit) -> Response:
    visit.context.caller.require("author")
    return await _submit(visit, EditBase(visit.form.get("name", "").strip()))


@router.get("/edit/{ref:path}")
async def editor(visit: Visit, ref: str) -> Response:
    base = await _base(visit.context, ref)
    draft = EditorForm.of(base.content, base.about)
    if base.suite:
        case = (await suites.first_cases(visit.context, base.suite.hash, 1)).cases[0]
        draft.samples = {name: shown(value) for name, value in case.values_for(v.name for v in draft.variables).items()}
    return await _show(visit, base, draft)


@router.post("/edit/{ref:path}")
async def submit_edit(visit: Visit, ref: str) -> Response:
    return await _submit(visit, await _base(visit.context, ref))


async def _submit(visit: Visitor, base: EditBase) -> Response:
    draft, action = EditorForm.read(visit.form), visit.form.get("do", "")
    try:
        if action in ("publish", "release"):
            return await _publish(visit.context, base, draft, action == "release")
        if action == "try":
            return await _show(visit, base, draft, tried=await _try(visit.context, base, draft))
    except Refused as refusal:
        return await _show(visit, base, draft, refusal)
    draft.rearrange(action)
    return await _show(visit, base, draft)


async def _base(context: Context, ref: str) -> EditBase:
    context.caller.require("author")
    name, version = await context.version(ref)
    line = (v for v in await versions.list_versions(context, name) if major_of(v.version) == major_of(version.number))
    suite = [version.suite, *(v.suite for v in line if v.suite and not v.deprecated)][-1]
    return EditBase(name, version.number, version.content, version.about, suite)


async def _version_of(context: Context, base: EditBase, draft: EditorForm) -> NewVersion:
    content = draft.content(base.content)
    if base.version is None:
        await _require_a_free_name(context, base.name, content)
    about = dict(base.about) | {
        "description": draft.description.strip(),
        "changelog": draft.changelog.strip(),
        "layers": await _intact_layers(context, base, content),
        # These say where the base came from.
        "commit": None,
        "written_by": None,
        "imported": None,
    }
    # The number is explicit, so that if two people create a prompt at once, the second is refused.
    number = {"bump": draft.bump or None} if base.version else {"version": FIRST}
    suite = base.suite and base.suite.hash
    return validated(NewVersion, name=base.name, content=content, about=about, suite=suite, **number)


async def _require_a_free_name(context: Context, name: str, content: Content) -> None:
    """Refuse a name that is taken. A form that is sent twice finds its own version, which is not a conflict."""
    if not name or name.endswith("/"):
        raise Invalid("Give the prompt a name.")
    with suppress(NotFound):
        found = await versions.list_versions(context, check_prompt_name(name))
        if any((version.version, version.hash) != (FIRST, content.hash()) for version in found):
            raise Conflict(f"There is already a prompt named {name}. Edit it from its page, or choose another name.")


async def _intact_layers(context: Context, base: EditBase, content: Content) -> tuple[Layer, ...]:
    """Return the unedited layers. Edited text is no longer the layer owner's work, so it becomes the version's own."""
    kept: list[Included] = []
    for layer in (layer for layer in base.about.layers if layer.via is None):
        _, version = await context.version(f"{layer.name}@{layer.version}")
        included = Included(layer.name, layer.version, version.content, version.about)
        with suppress(Invalid):
            trace(base.name, content, [*kept, included])
            kept.append(included)
    return trace(base.name, content, kept)


async def _try(context: Context, base: EditBase, draft: EditorForm) -> draft_eval.DraftResult:
    new = await _version_of(context, base, draft)
    preview = await preview_of(context, new, draft.samples)
    versions.refuse_errors(preview.issues)
    return await draft_eval.try_on_suite(context, new, preview.version)


async def _publish(context: Context, base: EditBase, draft: EditorForm, and_release: bool) -> Response:
    new = await _version_of(context, base, draft)
    if base.version and not new.about.changelog:
        raise Invalid("Say what changed, and why, under Changelog. The reviewer reads it first.")
    published = await versions.publish(context, new)
    ref = f"{published.name}@{published.version}"
    if not and_release:
        if not published.changed:
            raise Conflict(
                f"Nothing was published, since {published.version} has these messages and variables already."
            )
        return redirect(f"/versions/{ref}")
    try:
        return redirect(f"/releases/{(await releases.start_release(context, releases.NewRelease(ref=ref))).id}")
    except Refused as refusal:
        raise type(refusal)(f"{published.version} is published, but its release did not start. {refusal}") from None


async def _show(
    visit: Visitor,
    base: EditBase,
    draft: EditorForm,
    refusal: Refused | None = None,
    tried: draft_eval.DraftResult | None = None,
) -> Response:
    found: dict[str, Any] = {"preview": None, "problem": None, "dropped": [], "declared": []}
    try:
        new = await _version_of(visit.context, base, draft)
        kept = {layer.name for layer in new.about.layers}
        found["dropped"] = [layer for layer in base.about.layers if layer.name not in kept]
        found["declared"] = new.content.variables
        found["preview"] = await preview_of(visit.context, new, draft.samples)
    except Refused as problem:
        found["problem"] = str(problem)
    limits = {"cases": draft_eval.MAX_CASES, "spend": draft_eval.MAX_SPEND}
    return await page(
        visit, "editor.html", refusal, base=base, suite=base.suite, draft=draft, tried=tried, limits=limits, **found
    )
