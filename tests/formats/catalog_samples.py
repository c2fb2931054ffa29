"""One made-up object in each format of a prior catalogue."""

import json

TLE = """\
0 TEST SAT
1 43210U 18001A   24074.50000000  .00000012  00000-0 -12345-4 0  999
2 43210   3.0539  81.7939 0005013 249.2363 150.1602  1.00273272 4316
"""
OMM = {
    "OBJECT_NAME": "TEST SAT",
    "EPOCH": "2024-03-14T12:00:00",
    "MEAN_MOTION": 1.00273272,
    "ECCENTRICITY": 0.0005013,
    "INCLINATION": 3.0539,
    "RA_OF_ASC_NODE": 81.7939,
    "ARG_OF_PERICENTER": 249.2363,
    "MEAN_ANOMALY": 150.1602,
    "NORAD_CAT_ID": 43210,
    "BSTAR": -0.12345e-4,
}
STATE = [42164.0, 10.0, -20.0, 0.001, 3.07, 0.15]
AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")


def kvn(message, fields):
    return f"CCSDS_{message}_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())


def opm(state=STATE, variances=None, **changes):
    fields = {"OBJECT_NAME": "TEST SAT", "REF_FRAME": "EME2000", "TIME_SYSTEM": "UTC", "EPOCH": OMM["EPOCH"]}
    fields |= {axis: f"{value} [km]" for axis, value in zip(AXES, state, strict=True)}
    for row, variance in enumerate(variances or ()):
        fields |= {f"C{AXES[row]}_{AXES[column]}": variance * (row == column) for column in range(row + 1)}
    return kvn("OPM", fields | changes)


MEAN_ELEMENTS = {
    "TLE": TLE,
    "KVN": kvn("OMM", OMM),
    "XML": "<ndm><omm><header/><body><segment>\n"
    + "".join(f"<{key}>{value}</{key}>\n" for key, value in OMM.items())
    + "</segment></body></omm></ndm>",
    "JSON": json.dumps([OMM], indent=1),
    "CSV": ",".join(OMM) + "\n" + ",".join(map(str, OMM.values())),
}
TRACK = json.dumps({"track_id": "T1", "status": "confirmed", "epoch": OMM["EPOCH"], "state": STATE}) + "\n"

_METADATA = {"OBJECT_NAME": "TEST SAT", "OBJECT_ID": "2018-001A", "REF_FRAME": "GCRF", "TIME_SYSTEM": "UTC"}
_STATES = [{"EPOCH": f"2024-03-14T{hour}:00:00", **dict(zip(AXES, STATE, strict=True))} for hour in (12, 16, 20)]
_TRIANGLE = [[(4 if row < 3 else 1e-8) * (row == column) for column in range(row + 1)] for row in range(6)]
_COVARIANCE = {f"C{AXES[row]}_{AXES[column]}": x for row in range(6) for column, x in enumerate(_TRIANGLE[row])}


def _element(name, fields):
    return f"<{name}>" + "".join(f"<{key}>{value}</{key}>" for key, value in fields.items()) + f"</{name}>\n"


OEM = "\n".join(
    [
        kvn("OEM", _METADATA).replace("\n", "\nMETA_START\n", 1) + "META_STOP",
        *(" ".join(map(str, state.values())) for state in _STATES),
        f"COVARIANCE_START\nEPOCH = {OMM['EPOCH']}\nCOV_REF_FRAME = GCRF",
        *(" ".join(map(str, row)) for row in _TRIANGLE),
        "COVARIANCE_STOP\n",
    ]
)
OEM_XML = (
    f"<oem><header/><body><segment>{_element('metadata', _METADATA)}<data>"
    + "".join(_element("stateVector", state) for state in _STATES)
    + _element("covarianceMatrix", {"EPOCH": OMM["EPOCH"]} | _COVARIANCE)
    + "</data></segment></body></oem>"
)
