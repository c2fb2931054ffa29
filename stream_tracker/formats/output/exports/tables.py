"""CSV of the catalogue and of residuals, safe to open in a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable

from stream_tracker.astro.constants import EARTH_RADIUS
from stream_tracker.formats.text.spreadsheet import as_text
from stream_tracker.messages.records import TrackRecord

CATALOG_COLUMNS = (
    "track_id,status,name,number,label,epoch,tracklets,manoeuvres,cluster_id,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,"
    "sigma_position_km,sigma_velocity_km_s,semi_major_axis_km,eccentricity,inclination_deg,node_deg,"
    "argument_of_perigee_deg,mean_anomaly_deg,perigee_height_km,apogee_height_km,period_minutes,area_to_mass_m2_kg,"
    "designator,residual_rms_arcsec,standard_magnitude"
)


def csv_line(cells: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(as_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return line.getvalue().removesuffix("\r\n")


def catalog_cells(track: TrackRecord) -> list[object]:
    orbit = track.orbit
    a, eccentricity, *angles = orbit.keplerian
    variances = [track.covariance[axis][axis] for axis in range(6)]
    return [
        *(track.track_id, track.status, track.name, track.number, track.label, track.epoch),
        *(len(track.tracklet_ids), len(track.manoeuvres), track.cluster_id),
        *(round(value, 6 if axis < 3 else 9) for axis, value in enumerate(track.state)),
        *(round(math.sqrt(sum(variances[:3])), 6), round(math.sqrt(sum(variances[3:])), 9)),
        *(round(a, 3), round(eccentricity, 7), *(round(math.degrees(angle), 5) for angle in angles)),
        *(round(a * (1 + sign * eccentricity) - EARTH_RADIUS, 3) for sign in (-1, 1)),
        *(round(math.tau / float(orbit.mean[0]) / 60, 4), track.area_to_mass_m2_kg, track.designator),
        *(track.residual_rms_arcsec, track.standard_magnitude),
    ]
