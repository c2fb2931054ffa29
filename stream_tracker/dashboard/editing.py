"""`POST /api/edits`: an operator's corrections from the page.

The edits are those of `schemas/correction.v1.json` but `replace`, and `retract_span` with `site`, `start` and `end`.
Requests from other origins are refused, and a script sends the token as `Authorization: Bearer`.
"""

import asyncio
from urllib.parse import urlsplit

import msgspec
from aiohttp import web

from stream_tracker.dashboard.access import Access
from stream_tracker.dashboard.feed import Feed
from stream_tracker.formats.errors import InputError
from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.corrections import Edit
from stream_tracker.messages.descriptions import describe


class _Request(msgspec.Struct, forbid_unknown_fields=True):
    edit: Edit
    reason: str | None = None


def _refusal(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)


def _is_foreign(request: web.Request) -> bool:
    """A browser sends its cookie for any page on this host, whatever its port, but says which page asks."""
    if request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        return True
    if (origin := request.headers.get("Origin")) is None:
        return "Authorization" not in request.headers
    try:
        return urlsplit(origin).netloc not in (request.host, request.headers.get("X-Forwarded-Host") or request.host)
    except ValueError:
        return True


class Editing:
    """The server's guard has asked for the token already."""

    def __init__(self, feed: Feed, access: Access) -> None:
        self._feed, self._access = feed, access
        self._turn = asyncio.Lock()

    async def post(self, request: web.Request) -> web.StreamResponse:
        if not self._access.allows_edits:
            return _refusal(403, "Edits are off. Start the dashboard with --allow-edits and a token.")
        if _is_foreign(request):
            return _refusal(403, "Edits are taken only from the dashboard's own page, or with the token as a header.")
        if request.content_type != "application/json":
            return _refusal(415, "Send the edit as application/json.")
        try:
            asked: _Request = decode(await request.read(), _Request)
        except (ValueError, RecursionError) as error:
            return _refusal(400, f"This is no edit: {error}")
        # A visitor who leaves does not break the edit off.
        return await asyncio.shield(self._apply(asked))

    async def _apply(self, asked: _Request) -> web.Response:
        async with self._turn:
            try:
                events = await self._feed.edit(asked.edit, asked.reason or None)
            except InputError as error:
                return _refusal(422, f"Refused: {error.cause}.")
            except OSError as error:
                return _refusal(500, f"The edit could not be stored: {error.strerror}.")
        answer = {"events": events, "lines": [line for event in events if (line := describe(event))]}
        return web.Response(body=encode(answer), content_type="application/json")
