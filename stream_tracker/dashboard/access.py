"""Who may look: this machine alone, or whoever has the token.

Without a token, only requests for `localhost` or a loopback address are answered. A browser asks for the token once,
and keeps a cookie for 30 days. `/healthz` needs none.
"""

import hashlib
import hmac
import ipaddress

from aiohttp import web

MIN_TOKEN_LENGTH = 16
COOKIE_LIFE_S = 30 * 86400


class AccessError(ValueError):
    """The dashboard must not start this way; the message says what to change."""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())


class Access:
    def __init__(
        self, host: str = "127.0.0.1", token: str | None = None, open_to_all: bool = False, allows_edits: bool = False
    ) -> None:
        if allows_edits and token is None:
            raise AccessError("--allow-edits needs a token: set STREAM_TRACKER_DASHBOARD_TOKEN or give --token-file")
        if token is not None and not (len(token) >= MIN_TOKEN_LENGTH and token.isascii() and token.isprintable()):
            raise AccessError(f"the token must have at least {MIN_TOKEN_LENGTH} characters, all printable ASCII")
        if token is None and not open_to_all and not is_loopback(host):
            raise AccessError(
                f"other machines can reach {host!r}, so it needs a token: set STREAM_TRACKER_DASHBOARD_TOKEN "
                "or give --token-file, or switch the token off with --no-token"
            )
        self.host, self.allows_edits = host, allows_edits
        self._token, self._open_to_all = token, open_to_all
        # The browser keeps a digest, not the token. Cookies ignore ports, so each token has a cookie of its own.
        digest = hmac.new((token or "").encode(), b"dashboard cookie", hashlib.sha512).hexdigest()
        self._cookie_name, self._cookie = f"stream_tracker_{digest[:8]}", digest[64:]

    def refuses_host(self, request: web.Request) -> bool:
        """Without a token, a foreign web page could point its own name at 127.0.0.1 and read everything."""
        if self._token is not None or self._open_to_all:
            return False
        try:
            return not is_loopback(request.url.host or "")
        except ValueError:
            return True

    def admits(self, request: web.Request) -> bool:
        if self._token is None:
            return True
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        has_token = scheme.lower() == "bearer" and _same(given.strip(), self._token)
        return has_token or _same(request.cookies.get(self._cookie_name, ""), self._cookie)

    def sign_in(self, token: str, request: web.Request, response: web.StreamResponse) -> bool:
        """Give the browser its cookie, if the token is right."""
        if self._token is None or not _same(token.strip(), self._token):
            return False
        secure = request.secure or request.headers.get("X-Forwarded-Proto") == "https"
        response.set_cookie(
            self._cookie_name, self._cookie, max_age=COOKIE_LIFE_S, httponly=True, samesite="Lax", secure=secure
        )
        return True
