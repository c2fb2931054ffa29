"""Catalogue numbers and checksums in a TLE."""

# I and O are left out, since they look like digits.
_LEADING = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
LARGEST_TLE_NUMBER = len(_LEADING) * 10_000 - 1
_WORTH = bytes(code - 48 if chr(code) in "0123456789" else chr(code) == "-" for code in range(256))


def to_alpha5(number: int) -> str:
    """Five characters; past 99,999 the first is a letter."""
    if not 0 <= number <= LARGEST_TLE_NUMBER:
        raise ValueError(f"a TLE cannot hold the number {number}")
    return f"{_LEADING[number // 10_000]}{number % 10_000:04}"


def from_alpha5(field: str) -> int:
    field = field.strip().upper().zfill(5)
    if len(field) != 5 or field[0] not in _LEADING or not (field.isascii() and field[1:].isdigit()):
        raise ValueError(f"{field[:20]!r} is not a catalogue number")
    return _LEADING.index(field[0]) * 10_000 + int(field[1:])


def checksum(line: str) -> str:
    """Of the first 68 characters: digits count as themselves, and a minus sign as one."""
    return str(sum(line[:68].encode("ascii", "replace").translate(_WORTH)) % 10)
