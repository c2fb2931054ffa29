"""The options that say where Kafka is and how to log in, for every command that needs it."""

import functools
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_tracker.formats.errors import InputError

if TYPE_CHECKING:
    from stream_tracker.streaming.kafka.broker import Broker

PASSWORD_VARIABLE = "STREAM_TRACKER_SASL_PASSWORD"


def live_option(flag: str, metavar: str | None, meaning: str, **more: Any) -> Any:
    """An option that an environment variable can give too, as containers prefer."""
    variable = "STREAM_TRACKER_" + flag[2:].partition("/")[0].upper().replace("-", "_")
    return typer.Option(flag, metavar=metavar, help=meaning, envvar=variable, show_envvar=False, **more)


def _broker_of(
    broker: Annotated[str | None, live_option("--broker", "HOST:PORT", "Kafka; several with commas between.")] = None,
    prefix: Annotated[str, live_option("--prefix", "NAME", "Starts the name of every topic.")] = "stream-tracker",
    tls: Annotated[bool, live_option("--tls", None, "Use TLS, trusting the system's authorities.")] = False,
    tls_ca: Annotated[Path | None, live_option("--tls-ca", "FILE", "Use TLS, trusting this authority.")] = None,
    tls_cert: Annotated[Path | None, live_option("--tls-cert", "FILE", "A client certificate (PEM).")] = None,
    tls_key: Annotated[Path | None, live_option("--tls-key", "FILE", "The certificate's key.")] = None,
    sasl_mechanism: Annotated[
        str, live_option("--sasl-mechanism", "NAME", "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.")
    ] = "SCRAM-SHA-512",
    sasl_user: Annotated[str | None, live_option("--sasl-user", "NAME", "Log in as this user.")] = None,
    sasl_password_file: Annotated[
        Path | None, live_option("--sasl-password-file", "FILE", f"Holds the password; or set {PASSWORD_VARIABLE}.")
    ] = None,
) -> "Broker | None":
    from stream_tracker.streaming.kafka.broker import Broker

    if broker is None:
        return None
    password = os.environ.get(PASSWORD_VARIABLE)
    if sasl_password_file:
        try:
            password = sasl_password_file.read_text("utf-8-sig").rstrip("\r\n")
        except UnicodeError:
            raise InputError("the password must be UTF-8 text", sasl_password_file) from None
    return Broker(broker, prefix, tls, tls_ca, tls_cert, tls_key, sasl_mechanism.upper(), sasl_user, password)


def with_broker(command: Callable[..., Any]) -> Callable[..., Any]:
    """Turns the parameter `broker` into these options. `--broker` is required unless the parameter has a default."""
    own, added = inspect.signature(command).parameters, inspect.signature(_broker_of).parameters

    @functools.wraps(command)
    def run(**options: Any) -> Any:
        broker = _broker_of(**{name: options.pop(name) for name in added})
        return command(broker=broker, **options)

    address = added["broker"].replace(default=own["broker"].default)
    merged = {**own, **added, "broker": address}
    parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in merged.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
