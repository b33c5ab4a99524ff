"""Serves the page, its files and its socket, on the loopback address."""

import asyncio
import contextlib
import os
import secrets
import signal
import socket
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import pydantic
import pydantic_core
import uvicorn
from starlette.applications import Starlette
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route, WebSocketRoute
from starlette.types import ASGIApp
from starlette.websockets import WebSocket, WebSocketDisconnect

from crossdiff import limits
from crossdiff.case.case import Case
from crossdiff.errors import InputError
from crossdiff.explore.documents import document_of, meanings_of
from crossdiff.explore.guard import Guard
from crossdiff.explore.hub import Hub
from crossdiff.explore.requests import read_request
from crossdiff.explore.viewers import Viewer

_PAGE = Path(__file__).with_name("page")
_TYPES = {".js": "text/javascript", ".css": "text/css"}
# A case's text grows where JSON escapes it.
_MOST_MESSAGE_BYTES = 4 * limits.CASE_FILE_BYTES
_HEADERS = {"Referrer-Policy": "no-referrer", "X-Content-Type-Options": "nosniff"}
# Plotly sets styles inline. No script runs but those served here, and nothing else is fetched.
_POLICY = (
    "default-src 'none'; script-src 'self' 'nonce-{nonce}'; style-src 'self' 'unsafe-inline'; "
    "img-src data: blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def serve(case: Case, port: int, announce: Callable[[str], None]) -> None:
    """Until SIGINT, SIGTERM or a hang-up. `announce` gets the address once the port is open."""
    token, document = secrets.token_urlsafe(24), document_of(case)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise InputError(
            f"--port {port}: {cause}. Give another, or none to get a free one."
        ) from None
    with listener, tempfile.TemporaryDirectory(prefix="crossdiff-explore-") as scratch:
        config = uvicorn.Config(
            _application(Hub(document, meanings_of(case), Path(scratch)), token),
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            ws="websockets-sansio",
            ws_max_size=_MOST_MESSAGE_BYTES,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        # Uvicorn hands a signal on once it has stopped, which would leave the scratch folder behind.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, lambda *_: setattr(server, "should_exit", True))
        announce(f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}")
        server.run([listener])


def _files() -> dict[str, Path]:
    plotly = find_spec("plotly")  # importing it would take longer than all else
    assert plotly and plotly.origin
    own = {path.name: path for path in sorted(_PAGE.iterdir()) if path.suffix in _TYPES}
    return own | {"plotly.js": Path(plotly.origin).with_name("package_data") / "plotly.min.js"}


def _page(token: str, nonce: str, files: dict[str, Path]) -> str:
    from matplotlib import colormaps

    from crossdiff.api.list_shipped import list_shipped
    from crossdiff.figures.style import COLOUR_MAP, COLOURS

    addresses = {name: f"./files/{name}?token={token}" for name in files}
    settings = {
        "colourMap": colormaps[COLOUR_MAP](range(256), bytes=True)[:, :3].tolist(),
        "colours": COLOURS,
        "mostBytes": limits.CASE_FILE_BYTES,
    }
    template = jinja2.Template((_PAGE / "index.html").read_text("utf-8"), autoescape=True)
    return template.render(
        addresses=addresses, nonce=nonce, settings=settings, shipped=list_shipped()
    )


def _application(hub: Hub, token: str) -> ASGIApp:
    files = _files()

    def page(request: Request) -> Response:
        nonce = secrets.token_urlsafe()
        policy = {
            "Content-Security-Policy": _POLICY.format(nonce=nonce),
            "Cache-Control": "no-store",
        }
        return HTMLResponse(_page(token, nonce, files), headers=_HEADERS | policy)

    async def file(request: Request) -> Response:
        if (path := files.get(request.path_params["name"])) is None:
            return PlainTextResponse("There is no such file.", 404)
        return FileResponse(
            path, media_type=_TYPES[path.suffix], headers=_HEADERS | {"Cache-Control": "no-cache"}
        )

    async def talk(connection: WebSocket) -> None:
        await connection.accept()
        viewer = hub.audience.join()
        sender = asyncio.create_task(_send_all(connection, viewer))
        hub.wake()
        try:
            while (message := await connection.receive())["type"] == "websocket.receive":
                try:
                    request = read_request(message.get("text") or "")
                except pydantic.ValidationError:
                    viewer.answer(0, error="the server does not understand this request.")
                else:
                    await hub.take(request, viewer)
        finally:
            sender.cancel()
            hub.audience.leave(viewer)

    routes = [Route("/", page), Route("/files/{name}", file), WebSocketRoute("/socket", talk)]
    application = Starlette(routes=routes, lifespan=lambda _: hub.running())
    return Guard(GZipMiddleware(application, compresslevel=1), token)


async def _send_all(connection: WebSocket, viewer: Viewer) -> None:
    with contextlib.suppress(WebSocketDisconnect, RuntimeError):  # the page has been closed
        while True:
            message: Any = await viewer.next_message()
            await connection.send_text(pydantic_core.to_json(message, inf_nan_mode="null").decode())
