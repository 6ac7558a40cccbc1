"""Pages that sign in, by exchanging a token or a one-time link for a cookie, and sign out."""

import re

from fastapi import Request, Response

from api.authentication import authenticate
from api.problems import Unauthenticated
from api.web.pages import page, page_router, redirect
from api.web.session import COOKIE, Visit, read_form, recognise
from domain.common.errors import Forbidden
from store.access import sessions

router = page_router()

_OWN_PAGE = re.compile(r"/(?![/\\])[!-~]*")
"""A browser reads `//host` and `/\\host` as another site, and drops tabs and line breaks before it does."""


@router.get("/sign-in")
async def sign_in_page(request: Request, next: str = "/") -> Response:  # noqa: A002
    return await page(await recognise(request), "sign_in.html", next=next)


@router.post("/sign-in")
async def sign_in(request: Request) -> Response:
    form, database = await read_form(request), request.app.state.database
    token, destination = form.get("token", "").strip(), form.get("next", "/")
    try:
        caller = await authenticate(database, token or "none")
        if not caller.has("viewer"):
            raise Forbidden("This is an app's token, which cannot read the pages. Use a person's.")
    except (Unauthenticated, Forbidden) as refusal:
        return await page(await recognise(request), "sign_in.html", refusal, next=destination)
    cookie = await database.write(sessions.exchange, token, "cookie")
    return await _start_session(request, cookie, destination if _OWN_PAGE.fullmatch(destination) else "/")


@router.get("/sign-in/{link}")
async def follow_link(request: Request, link: str) -> Response:
    if (cookie := await request.app.state.database.write(sessions.redeem, link)) is None:
        refusal = Unauthenticated("This link has been used, or has expired. Sign in with a token instead.")
        return await page(await recognise(request), "sign_in.html", refusal, next="/")
    return await _start_session(request, cookie, "/")


@router.post("/sign-out")
async def sign_out(request: Request, visit: Visit) -> Response:
    await visit.context.database.write(sessions.end, request.cookies[COOKIE])
    response = redirect("/sign-in")
    response.delete_cookie(COOKIE, httponly=True)
    return response


async def _start_session(request: Request, cookie: str, destination: str) -> Response:
    if earlier := request.cookies.get(COOKIE):
        await request.app.state.database.write(sessions.end, earlier)
    # Behind a proxy that ends TLS, the browser's Origin knows the scheme even if the proxy does not pass it on.
    schemes = request.url.scheme, request.headers.get("x-forwarded-proto", ""), request.headers.get("origin", "")
    response = Response(status_code=303, headers={"Location": destination})
    response.set_cookie(
        COOKIE,
        cookie,
        max_age=int(sessions.LIFETIMES["cookie"].total_seconds()),
        secure=any(scheme.startswith("https") for scheme in schemes),
        httponly=True,
        samesite="lax",  # so that a link to a review, from a chat or an email, opens signed in
    )
    return response
