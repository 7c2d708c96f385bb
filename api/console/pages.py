"""Serves the console's files, and turns a token or a link into its cookie."""

from pathlib import Path

from fastapi import APIRouter, Request, Response
from starlette.responses import FileResponse, RedirectResponse

from api.http import passes
from api.http.auth import authenticate
from api.http.backend import BackendDep
from api.http.errors import ApiError
from api.http.passes import Holder

router = APIRouter(include_in_schema=False)

STATIC = Path(__file__).with_name("static")

_POLICY = [
    "default-src 'none'",
    *(f"{kind}-src 'self'" for kind in ("script", "style", "img", "connect")),
    *(f"{directive} 'none'" for directive in ("base-uri", "form-action", "frame-ancestors")),
    "require-trusted-types-for 'script'",
    "trusted-types markdown",
]
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",  # modules of two versions must not meet
}
# Not the system's table of types, which on some machines makes a module plain text.
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
_FILES = {p.relative_to(STATIC).as_posix(): p for p in STATIC.rglob("*") if p.suffix in _TYPES}


def sign_in_link(url: str, token: str) -> str:
    return f"{url}/sign-in?pass={passes.issue(token, 'link', Holder(None))}"


@router.get("/")
async def get_page() -> Response:
    return await get_file("index.html")


@router.get("/console/{name:path}")
async def get_file(name: str) -> Response:
    if name not in _FILES:
        raise ApiError(404, "not_found", "The console has no such file.")
    return FileResponse(_FILES[name], headers=_HEADERS, media_type=_TYPES[_FILES[name].suffix])


@router.get("/sign-in")
async def follow_link(request: Request, backend: BackendDep) -> Response:
    """With a link that has expired, the page asks for the token."""
    response = RedirectResponse("/", 303)
    if holder := passes.holder_of(backend.token, "link", request.query_params.get("pass", "")):
        _set_cookie(request, response, backend.token, holder)
    return response


@router.post("/sign-in")
async def sign_in(request: Request, backend: BackendDep) -> Response:
    caller, response = await authenticate(request, by_cookie=False), Response(status_code=204)
    _set_cookie(request, response, backend.token, Holder(caller.key_digest))
    return response


@router.post("/sign-out")
async def sign_out(request: Request, backend: BackendDep) -> Response:
    response = Response(status_code=204)
    if passes.is_from_own_page(request):
        response.delete_cookie(passes.cookie_name(backend.token), path="/api")
    return response


def _set_cookie(request: Request, response: Response, token: str, holder: Holder) -> None:
    response.headers["Cache-Control"] = "no-store"
    response.set_cookie(
        passes.cookie_name(token),
        passes.issue(token, "cookie", holder),
        max_age=passes.SECONDS["cookie"],
        path="/api",
        secure="https" in (request.url.scheme, request.headers.get("x-forwarded-proto")),
        httponly=True,
        samesite="strict",
    )
