"""Collects the pages into one router. They stay out of the OpenAPI document, which is for programs."""

from fastapi import APIRouter

from api.web import assets, audit, editor, experiment, home, not_found, prompt, release, sign_in

router = APIRouter(include_in_schema=False)
for pages in (assets, sign_in, home, prompt, release, experiment, editor, audit, not_found):
    router.include_router(pages.router)
