"""The `[breakups]` table of the settings."""

import msgspec


class BreakupSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    enabled: bool = True
