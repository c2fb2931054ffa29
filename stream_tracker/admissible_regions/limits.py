"""The bounds of an admissible region."""

from typing import Annotated

import msgspec


class OrbitLimits(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    # An orbit with a lower perigee decays within hours.
    min_perigee_height_km: Annotated[float, msgspec.Meta(ge=0, le=1e5)] = 120.0
    # Further out the Moon is no longer a perturbation.
    max_apogee_radius_km: Annotated[float, msgspec.Meta(ge=7000, le=3e5)] = 180_000.0
    # Nearer than this, an observer in orbit would find its own orbit (Fujimoto 2013, 3.10).
    min_range_km: Annotated[float, msgspec.Meta(gt=0, le=1e5)] = 150.0
