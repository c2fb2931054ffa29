"""A few images, and writers of each format that share no code with the readers."""

import json
import math
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from stream_tracker import Site, read_observations
from stream_tracker.astro.time import format_utc

SITES = [Site("TEIDE", 28.3, -16.51, 2390, 1.0), Site("4171", 52.8344, 6.3785, 10, 20.0)]
SITES_CSV = "site,lat_deg,lon_deg,height_m,sigma_arcsec\nTEIDE,28.3,-16.51,2390,1.0\n4171,52.8344,6.3785,10,20\n"


class Sighting(NamedTuple):
    tracklet_id: str
    site: str
    time: str
    ra_deg: float
    dec_deg: float


# Every angle is a whole number of 0.1 s of time or of arcseconds, so that sexagesimal loses nothing.
NIGHT = [
    Sighting("A1", "TEIDE", "2024-03-14T22:10:05.250Z", 150.0, -0.635),
    Sighting("A1", "TEIDE", "2024-03-14T22:10:17.250Z", 150.05, -0.635),
    Sighting("A1", "TEIDE", "2024-03-14T22:10:29.250Z", 150.1, -0.635),
    Sighting("B2", "TEIDE", "2024-03-14T23:59:50.000Z", 187.5, 5.25),
    Sighting("B2", "TEIDE", "2024-03-15T00:00:02.000Z", 187.55, 5.255),
    Sighting("B2", "TEIDE", "2024-03-15T00:00:14.000Z", 187.6, 5.26),
]


def sightings_of(tracklets):
    return [
        Sighting(each.tracklet_id, each.site, format_utc(time), round(math.degrees(ra), 9), round(math.degrees(dec), 9))
        for each in tracklets
        for time, ra, dec in ((image.time, image.ra_rad, image.dec_rad) for image in each.images)
    ]


def comparable(sightings):
    return [(*each[:2], each.time[:23], round(each.ra_deg, 7), round(each.dec_deg, 7)) for each in sightings]


def read_text(folder, content, sites=SITES, options=None):
    path = folder / "input"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_observations(path, sites, options)


def tracklets_in(observations):
    return [entry.tracklet for entry in observations.in_time_order()]


def first_image(observations):
    assert observations.rejected == []
    return observations.entries[0].tracklet.images[0]


def degrees_of(image):
    return math.degrees(image.ra_rad), math.degrees(image.dec_rad)


def sexagesimal(value, marks="::", decimals=2, signed=False):
    whole, rest = divmod(round(abs(value) * 3600, decimals), 3600)
    seconds = f"{rest % 60:0{2 + decimals + bool(decimals)}.{decimals}f}"
    sign = ("-" if value < 0 else "+") if signed else ""
    return f"{sign}{whole:02.0f}{marks[0]}{rest // 60:02.0f}{marks[1]}{seconds}{marks[2:]}"


def by_tracklet(sightings):
    return [list(group) for _, group in groupby(sightings, key=lambda each: each.tracklet_id)]


def as_csv(sightings, header="tracklet_id,site,time,ra_deg,dec_deg", delimiter=","):
    return "\n".join([header, *(delimiter.join(map(str, each)) for each in sightings)]) + "\n"


def as_image_lines(sightings):
    return "".join(json.dumps(each._asdict()) + "\n" for each in sightings)


def as_tracklet_lines(sightings):
    return "".join(
        json.dumps(
            {
                "tracklet_id": group[0].tracklet_id,
                "site": group[0].site,
                "images": [{"time": each.time, "ra_deg": each.ra_deg, "dec_deg": each.dec_deg} for each in group],
            }
        )
        + "\n"
        for group in by_tracklet(sightings)
    )


def _tdm_metadata(first, changes):
    plain = {"TRACK_ID": first.tracklet_id, "TIME_SYSTEM": "UTC", "PARTICIPANT_1": first.site}
    plain |= {"PARTICIPANT_2": "UNKNOWN", "PATH": "2,1", "ANGLE_TYPE": "RADEC", "REFERENCE_FRAME": "EME2000"}
    return {key: value for key, value in (plain | changes).items() if value is not None}


def as_tdm(sightings, more_data=(), **changes):
    lines = ["CCSDS_TDM_VERS = 2.0", "CREATION_DATE = 2024-075T08:00:00", "ORIGINATOR = TEST"]
    for group in by_tracklet(sightings):
        lines += ["META_START", *(f"{key} = {value}" for key, value in _tdm_metadata(group[0], changes).items())]
        lines += ["META_STOP", "", "DATA_START"]
        for each in group:
            values = (("ANGLE_1", each.ra_deg), ("ANGLE_2", each.dec_deg), *more_data)
            lines += [f"{keyword} = {each.time[:-1]} {value}" for keyword, value in values]
        lines.append("DATA_STOP")
    return "\n".join(lines) + "\n"


def _tags(fields):
    return "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())


def as_tdm_xml(sightings):
    lines = ['<?xml version="1.0"?>', '<tdm id="CCSDS_TDM_VERS" version="2.0"><header/><body>']
    for group in by_tracklet(sightings):
        lines.append(f"<segment><metadata>{_tags(_tdm_metadata(group[0], {}))}</metadata><data>")
        for each in group:
            for keyword, value in (("ANGLE_1", each.ra_deg), ("ANGLE_2", each.dec_deg)):
                lines.append(f"<observation>{_tags({'EPOCH': each.time, keyword: value})}</observation>")
        lines.append("</data></segment>")
    return "\n".join([*lines, "</body></tdm>\n"])


def as_ades(sightings, **more):
    header = "|".join(["# version=2022\ntrkSub", "stn", "obsTime", "ra", "dec", *more])
    return as_csv([(*each, *more.values()) for each in sightings], header, " | ")


def as_ades_xml(sightings):
    names = ("trkSub", "stn", "obsTime", "ra", "dec")
    records = "\n".join(f"<optical>{_tags(dict(zip(names, each, strict=True)))}</optical>" for each in sightings)
    return f'<ades version="2022"><obsBlock><obsContext/><obsData>\n{records}\n</obsData></obsBlock></ades>\n'


def _digits(text):
    return "".join(character for character in text if character.isdigit())


def as_iod(sightings):
    return "".join(
        f"{10000 + int(_digits(each.tracklet_id))} 24 001A   4171 G {_digits(each.time)}    15 "
        f"{_digits(sexagesimal(each.ra_deg / 15, decimals=1))}"
        f"{sexagesimal(each.dec_deg, '::', 0, True).replace(':', '')} 28 S+115\n"
        for each in sightings
    )


def as_mpc(sightings, code="J95"):
    lines = [f"COD {code}"]
    for each in sightings:
        moment = datetime.fromisoformat(each.time)
        day = moment.day + (moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds() / 86400
        angles = sexagesimal(each.ra_deg / 15, "  ", 3) + sexagesimal(each.dec_deg, "  ", 2, True)
        lines.append(f"     {each.tracklet_id:7}  C{moment:%Y %m} {day:09.6f}{angles}         11.5 R      {code}")
    return "\n".join(lines) + "\n"


def as_ison(sightings):
    lines = []
    for group in by_tracklet(sightings):
        lines.append(f"\u0421\u0418\u0421\u0422 4171 {_digits(group[0].tracklet_id)}")
        for each in group:
            ra, dec = sexagesimal(each.ra_deg / 15), sexagesimal(each.dec_deg, signed=True)
            day = f"{datetime.fromisoformat(each.time):%d%m%y}"
            lines.append(f"{day} {_digits(each.time[11:])} {_digits(ra)} {dec[0]}{_digits(dec)} 000115")
        lines += ["\u041a\u041e\u041d\u0415\u0426", ""]
    return "\n".join(lines)


WITH_IDS = (as_csv, as_image_lines, as_tracklet_lines, as_tdm, as_tdm_xml, as_ades, as_ades_xml)
WITHOUT_IDS = (as_iod, as_mpc, as_ison)
