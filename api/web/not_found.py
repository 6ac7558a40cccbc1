"""The 404 page. Its route matches any path outside the API, so it must be included last."""

from fastapi import Request, Response
from starlette.convertors import PathConvertor, register_url_convertor

from api.problems import problem
from api.web.pages import page_router
from api.web.session import recognise
from domain.common.errors import NotFound

router = page_router()


class _OutsideTheApi(PathConvertor):
    regex = "(?!v1/|api/).*"


register_url_convertor("outside_the_api", _OutsideTheApi())


@router.get("/{path:outside_the_api}")
async def missing(request: Request) -> Response:
    if "text/html" not in request.headers.get("accept", ""):
        return problem(404, "Not Found")
    await recognise(request)
    raise NotFound("There is no page at this address.")
