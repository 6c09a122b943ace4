"""The dashboard's HTTP server."""

import asyncio
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ValidationError

from bench.display.background import Background, log
from bench.display.plotly_js import plotly_js
from bench.display.status import Command
from bench.display.strict_json import encode
from bench.web.board import Board, CommandError
from bench.web.page_link import PageLink
from bench.web.site import Site

_STATIC = Path(__file__).with_name("static")
# Named here because the Windows registry may call JavaScript plain text, which browsers refuse.
_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    # Plotly writes inline styles, and exports pictures through blob: and data: addresses.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' blob: data:; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_LARGEST_REQUEST_BYTES = 4096
_DOWNLOAD_S = 3.0


class _CommandRequest(BaseModel):
    command: Command
    run: str | None = None


class Server:
    """Serves `boards`, keyed by run, until closed. `broker` gives `watch`'s link state."""

    def __init__(
        self,
        boards: Mapping[str, Board],
        site: Site,
        *,
        broker: Callable[[], Mapping[str, Any] | None] = lambda: None,
    ) -> None:
        self._boards = boards
        self._access = site.access
        self._broker = broker
        self._pages = self._downloads = 0
        self._files = {path.name: path for path in (*_STATIC.iterdir(), plotly_js())}
        self._listener = site.listen()
        self.link = site.access.link(self._listener.getsockname()[1])
        self._background = Background("dashboard", self._serve)
        print(f"Dashboard: {self.link}", file=sys.stderr, flush=True)

    def check(self) -> None:
        self._background.check()

    def wait_for_downloads(self) -> None:
        """Until each open page has the report, or for a few seconds."""
        give_up_s = time.monotonic() + _DOWNLOAD_S
        while self._downloads < self._pages and time.monotonic() < give_up_s:
            time.sleep(0.02)

    def close(self) -> None:
        self._background.close(timeout_s=3.0)

    async def _serve(self, closing: asyncio.Event) -> None:
        self._closing = closing
        runner = web.AppRunner(self._app(), access_log=None, logger=log, shutdown_timeout=1.0)
        await runner.setup()
        try:
            await web.SockSite(runner, self._listener).start()
            await closing.wait()
        finally:
            await runner.cleanup()

    def _app(self) -> web.Application:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._access.check(request)
            return await handler(request)

        async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(_HEADERS)

        app = web.Application(middlewares=[guard], client_max_size=_LARGEST_REQUEST_BYTES)
        app.on_response_prepare.append(add_headers)
        app.router.add_get("/", self._file)
        app.router.add_get("/static/{name}", self._file)
        app.router.add_get("/api/live", self._live)
        app.router.add_get("/api/state", self._state)
        app.router.add_get("/api/report", self._report)
        app.router.add_post("/api/command", self._command)
        return app

    async def _file(self, request: web.Request) -> web.StreamResponse:
        path = self._files.get(request.match_info.get("name", "index.html"))
        if path is None or path.suffix not in _CONTENT_TYPES:
            raise web.HTTPNotFound
        content_type = f"{_CONTENT_TYPES[path.suffix]}; charset=utf-8"
        return web.FileResponse(path, headers={"Content-Type": content_type})

    async def _live(self, request: web.Request) -> web.StreamResponse:
        socket = web.WebSocketResponse(
            compress=False, max_msg_size=_LARGEST_REQUEST_BYTES, timeout=0.5
        )
        await socket.prepare(request)
        link = PageLink(socket, self._boards, lambda: self._overview(request))
        self._pages += 1
        try:
            await link.serve(self._closing)
        finally:
            self._pages -= 1
        return socket

    async def _report(self, request: web.Request) -> web.StreamResponse:
        path = next((board.report for board in dict(self._boards).values() if board.report), None)
        if path is None:
            raise web.HTTPNotFound
        response = web.Response(body=await asyncio.to_thread(path.read_bytes))
        await response.prepare(request)
        await response.write_eof()
        self._downloads += 1
        return response

    async def _state(self, request: web.Request) -> web.StreamResponse:
        return web.Response(body=encode(self._overview(request)), content_type="application/json")

    def _overview(self, request: web.Request) -> dict[str, Any]:
        return {
            "runs": [board.state() for board in list(self._boards.values())],
            "has_token": self._access.has_token(request),
            "broker": self._broker(),
        }

    async def _command(self, request: web.Request) -> web.StreamResponse:
        try:
            wanted = _CommandRequest.model_validate_json(await request.read())
        except ValidationError:
            raise web.HTTPBadRequest(
                text='Send JSON such as {"command": "stop"}, with stop, pause or continue.'
            ) from None
        try:
            await self._board_for(wanted).send(wanted.command)
        except CommandError as error:
            raise web.HTTPConflict(text=str(error)) from None
        return web.Response(status=202)

    def _board_for(self, wanted: _CommandRequest) -> Board:
        boards = [board for run, board in dict(self._boards).items() if wanted.run in (None, run)]
        if len(boards) != 1:
            raise CommandError('Name one of the runs in /api/state as "run".')
        status = boards[0].status
        if status.ended:
            raise CommandError("The run has already ended.")
        if wanted.command not in status.commands:
            raise CommandError(f"This bench does not take {wanted.command} from here.")
        return boards[0]
