"""Checks every request: its host name must be known, its origin this server, and the passphrase given.

Streamlit checks hosts only for its WebSocket, and its own login needs an outside identity provider.
"""

import secrets
import time
import unicodedata
from collections import deque
from collections.abc import Callable
from html import escape
from math import ceil
from urllib.parse import parse_qs, urlsplit

from starlette.requests import HTTPConnection, Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from cpue_core.serving.room import Room
from cpue_core.support.capacity import Capacity

COOKIE = "cpue_room"
LOGIN = "/passphrase"
LONGEST_FORM = 2_000  # bytes
LONGEST_WAIT = 60  # seconds
GUESSES_A_MINUTE = 60
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'",
}
_PAGE = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>CPUE Workbench</title><link rel="icon" href="data:,">
<style>
body {{ font: 17px/1.5 system-ui, sans-serif; max-width: 26em; margin: 15vh auto; padding: 0 1em; }}
input, button {{ font: inherit; padding: 0.4em 0.7em; }}
input {{ display: block; width: 100%; box-sizing: border-box; margin: 0.3em 0 0.8em; }}
button {{ background: #0072B2; color: white; border: 0; border-radius: 6px; }}
[role=alert] {{ color: #B00020; }}
</style>
<h1>CPUE Workbench</h1>
<p>Ask the person who runs this server for the passphrase. Other users cannot see what you upload.</p>
<form method="post" action="{action}">
<label>Passphrase <input type="password" name="passphrase" autofocus required></label><button>Enter</button>
</form>
<p role="alert">{problem}</p>
</html>"""


class Guesses:
    """Each wrong guess from an address doubles its wait, and all addresses together have a limit too."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._wrong: deque[tuple[float, str]] = deque(maxlen=10 * GUESSES_A_MINUTE)

    def wait(self, client: str) -> float:
        """Return the seconds until this address may guess again."""
        now = self._clock()
        recent = [when for when, who in self._wrong if who == client and now - when < 10 * LONGEST_WAIT]
        waits = [recent[-1] + min(2 ** (len(recent) - 1), LONGEST_WAIT) - now] if recent else []
        if len(self._wrong) >= GUESSES_A_MINUTE:
            waits.append(self._wrong[-GUESSES_A_MINUTE][0] + 60 - now)
        return max([0, *waits])

    def failed(self, client: str) -> None:
        self._wrong.append((self._clock(), client))


class AccessControl:
    """Middleware that passes a request on to the app, or answers it with a refusal or the passphrase form."""

    def __init__(self, app: ASGIApp, room: Room, capacity: Capacity) -> None:
        self._app = app
        self._room = room
        self._capacity = capacity
        self._guesses = Guesses()
        self._token = secrets.token_urlsafe(32)  # a restart asks everyone again

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = None if scope["type"] == "lifespan" else await self._answer(scope, receive)
        if answer is None:
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await answer(scope, receive, send)

    async def _answer(self, scope: Scope, receive: Receive) -> Response | None:
        """Return the response to send in the app's place, or None to let the request through."""
        request = HTTPConnection(scope)
        host = request.headers.get("host", "").lower()
        origin = request.headers.get("origin", "").lower()
        if not self._room.accepts(_name_in(f"//{host}")):
            return PlainTextResponse("This server does not answer to that name. Start it with --name to add it.", 400)
        # Streamlit would look up this computer's public address to judge another origin.
        is_proxied = self._room.behind_proxy and origin.startswith("https://") and _name_in(origin) in self._room.names
        if origin and origin.partition("://")[2] != host and not is_proxied:
            return PlainTextResponse("Requests from other sites are refused.", 403)
        if self._room.passphrase is None:
            return None
        if scope.get("method") == "POST" and scope["path"] == LOGIN:
            return await self._log_in(Request(scope, receive))
        if not _is_same(request.cookies.get(COOKIE, ""), self._token):
            return _form("", 401)
        size = request.headers.get("content-length", "")
        if scope.get("method") == "PUT" and size.isdigit() and not self._capacity.has_memory(int(size)):
            return PlainTextResponse("The server has no memory to spare for this file.", 507)
        return None

    async def _log_in(self, request: Request) -> Response:
        client = request.client.host if request.client else ""
        body = b""
        async for chunk in request.stream():
            body += chunk
            if len(body) > LONGEST_FORM:
                return _form("That is too long for a passphrase.", 413)
        if wait := ceil(self._guesses.wait(client)):
            return _form(f"There were too many wrong passphrases. Wait {wait} s, and try again.", 429)
        given = parse_qs(body.decode(errors="replace")).get("passphrase", [""])[0].strip()
        if not _is_same(given, self._room.passphrase or ""):
            self._guesses.failed(client)
            return _form("That is not the passphrase.", 401)
        answer = RedirectResponse("/", 303)
        answer.set_cookie(COOKIE, self._token, secure=self._room.has_tls, httponly=True, samesite="lax")
        return answer


def _name_in(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _is_same(given: str, secret: str) -> bool:
    first, second = (unicodedata.normalize("NFC", text).encode(errors="replace") for text in (given, secret))
    return secrets.compare_digest(first, second)


def _form(problem: str, status: int) -> Response:
    return HTMLResponse(_PAGE.format(action=LOGIN, problem=escape(problem)), status, _HEADERS)
