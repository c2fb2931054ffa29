"""Where Kafka is, and how to log in."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stream_tracker.streaming.errors import RefusedError

DEFAULT_PREFIX = "stream-tracker"
SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")

_ADDRESS = re.compile(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):(\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Broker:
    """`address` is HOST:PORT, or several with commas between. Any TLS file switches TLS on."""

    address: str
    prefix: str = DEFAULT_PREFIX
    tls: bool = False
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    sasl_mechanism: str = "SCRAM-SHA-512"
    sasl_user: str | None = None
    sasl_password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        # The address is not quoted back: a mistaken one may hold a password.
        for server in self.servers:
            if not (match := _ADDRESS.fullmatch(server)) or not 0 < int(match[1]) < 65536:
                raise RefusedError("give the broker as HOST:PORT, or several with commas between, and no scheme")
        if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,199}", self.prefix, re.ASCII):
            raise RefusedError("the topic prefix may have up to 200 letters, digits, dots, dashes and underscores")
        if self.sasl_mechanism not in SASL_MECHANISMS:
            raise RefusedError(f"the SASL mechanism must be one of {', '.join(SASL_MECHANISMS)}")
        if bool(self.sasl_user) != bool(self.sasl_password):
            raise RefusedError(
                "SASL needs both --sasl-user and a password, from STREAM_TRACKER_SASL_PASSWORD or --sasl-password-file"
            )
        if self.tls_key and not self.tls_cert:
            raise RefusedError("--tls-key needs --tls-cert")
        self.tls_context()

    @property
    def servers(self) -> list[str]:
        return [server.strip() for server in self.address.split(",")]

    def name(self, suffix: str) -> str:
        """The full name of a topic, group or transactional id."""
        return f"{self.prefix}.{suffix}"

    def tls_context(self) -> ssl.SSLContext | None:
        """The broker's certificate and host name are always verified."""
        if not (self.tls or self.tls_ca or self.tls_cert):
            return None
        at_fault = self.tls_ca
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if at_fault := self.tls_cert:
                context.load_cert_chain(self.tls_cert, self.tls_key, password=b"")
        except OSError as error:
            raise RefusedError(f"{at_fault}: cannot be used for TLS (PEM, key unencrypted): {error}") from None
        return context

    def client_options(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka client."""
        context = self.tls_context()
        protocol = "SSL" if context else "PLAINTEXT"
        options = {"bootstrap_servers": self.servers, "client_id": "stream-tracker", "ssl_context": context}
        if not self.sasl_user:
            return options | {"security_protocol": protocol}
        return options | {
            "security_protocol": f"SASL_{protocol}",
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.sasl_user,
            "sasl_plain_password": self.sasl_password,
        }
