"""Logs on standard error: one JSON object a line, or plain text.

An object has `time`, `level`, `role`, `logger` and `message`. A Kafka client's complaint, or a dead letter of one
cause, is logged at most every 10 s.
"""

import json
import logging
import time
from datetime import UTC, datetime

_STANDARD = frozenset(vars(logging.makeLogRecord({}))) | {"message"}
_REPEAT_S = 10.0


class _Formatter(logging.Formatter):
    def __init__(self, role: str, as_json: bool) -> None:
        super().__init__()
        self._role, self._as_json = role, as_json

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        level, message = record.levelname.lower(), record.getMessage()
        extra = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            line = {"time": when, "level": level, "role": self._role, "logger": record.name, "message": message}
            return json.dumps(line | extra | ({"traceback": trace} if trace else {}), default=str)
        text = " ".join([message, *(f"{name}={value}" for name, value in extra.items())])
        harmless = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
        return f"{when} {level:<7} {self._role:<7} {harmless}" + (f"\n{trace}" if trace else "")


class _WithoutRepeats(logging.Filter):
    """Kafka clients log every retry, and a faulty sender gives a dead letter for every message."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int, object], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        cause = getattr(record, "cause", None)
        if record.name.startswith("stream_tracker") and cause is None:
            return True
        if record.name.startswith("aiokafka"):
            # Clients mend these themselves. What they cannot reaches the role, which logs it.
            level = logging.INFO if "is rebalancing" in str(record.msg) else min(record.levelno, logging.WARNING)
            record.levelno, record.levelname = level, logging.getLevelName(level)
        place, now = (record.pathname, record.lineno, cause), time.monotonic()
        if now - self._last.get(place, -_REPEAT_S) < _REPEAT_S:
            return False
        self._last[place] = now
        return True


def start_logging(role: str, log_format: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(role, log_format == "json"))
    handler.addFilter(_WithoutRepeats())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("stream_tracker").setLevel(logging.INFO)
    logging.captureWarnings(True)
