"""What every request must pass, and the headers that every answer gets."""

import time
from collections import defaultdict, deque

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_FORM_BYTES = 64_000
MOST_UPLOAD_BYTES = 20_000_000
MOST_WRONG_CODES = 1000  # from one address within the window, which is five tries each for 200 students
WINDOW_S = 600

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; "
    "img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",  # a page's address is its secret
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, upload_path: str) -> None:
        self._app, self._upload_path = app, upload_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(scope) if scope["method"] not in ("GET", "HEAD") else None
        return await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers = Headers(scope=scope)
        source = headers.get("origin") or headers.get("referer")
        is_foreign = source is not None and source.partition("://")[2].partition("/")[0] != headers.get("host")
        if is_foreign or headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return PlainTextResponse("This form was sent from another site, so it was refused.", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("A request must state its length.", 411)
        limit = MOST_UPLOAD_BYTES if scope["path"] == self._upload_path else MOST_FORM_BYTES
        if int(headers.get("content-length", 0)) > limit:
            return PlainTextResponse(f"The request is larger than the limit of {limit:,} bytes.", 413)
        return None


class WrongCodes:
    """Only wrong codes are counted, so a class that shares one address can all join."""

    def __init__(self) -> None:
        self._times: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=MOST_WRONG_CODES))

    def add(self, address: str) -> None:
        self._times[address].append(time.monotonic())

    def are_too_many(self, address: str) -> bool:
        times = self._times.get(address, deque())
        return len(times) == MOST_WRONG_CODES and time.monotonic() - times[0] < WINDOW_S
