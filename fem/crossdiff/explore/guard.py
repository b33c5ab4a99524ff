"""Lets through only the requests that carry the token, and that come from this machine's own page."""

import re
import secrets

from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

# Any port: through a tunnel, the browser's differs from the server's.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)


def refusal(connection: HTTPConnection, token: str) -> str | None:
    hosts, origins = (connection.headers.getlist(name) for name in ("host", "origin"))
    if len(hosts) != 1 or not _LOOPBACK.fullmatch(hosts[0]):
        return "This server answers only to localhost and 127.0.0.1."
    if any(origin.lower() != f"http://{hosts[0].lower()}" for origin in origins):
        return "This server answers only to its own page."
    given = connection.query_params.get("token", "")
    if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
        return "Open the whole address that `crossdiff explore` has printed, with its token."
    return None


class Guard:
    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or not (
            cause := refusal(HTTPConnection(scope), self._token)
        ):
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # before it is accepted, this is a 403
        else:
            await PlainTextResponse(cause, 403)(scope, receive, send)
