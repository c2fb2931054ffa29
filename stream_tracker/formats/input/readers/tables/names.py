"""The names that the columns of observations go by: our own, FITS keywords, and those of ADES, the UDL and SCORE.

Names match in any case and punctuation, and other columns are ignored. `id` is the tracklet's if a value comes twice,
and an id of -1 is none.

The UDL's site is `idSensor`. One that is not given is placed by `senlat`, `senlon` and `senalt`, or in orbit by `senx`,
`seny` and `senz`. Its sigmas, `raUnc` and `declinationUnc`, are in degrees. SCORE's site is `--site` if that is within
1 km of the observer's place, and else is named after the place. Its `sigma_2_ra` and `sigma_2_dec` are in square
degrees. The ranges, rates and biases of both are not read.
"""

from stream_tracker.formats.text.headings import Role, Vocabulary
from stream_tracker.formats.text.units import ANGLES, DURATIONS, LENGTHS

SCALE_WORDS = {
    **{word: word.upper() for word in ("utc", "tai", "tt", "tdt", "gps", "ut1", "tdb")},
    **{"ut": "UTC", "gmt": "UTC", "z": "UTC", "gpst": "GPS", "local": "LOCAL", "lt": "LOCAL"},
}
FRAME_WORDS = (
    *("j2000", "2000", "j20000", "j2k", "eme2000", "emej2000", "icrs", "icrf", "gcrs", "gcrf", "fk5", "teme"),
    *("mod", "ofdate", "date", "tod", "trueofdate", "apparent", "app", "jnow", "cirs", "b1950", "1950", "fk4"),
)
DAY_COUNTS = ("mjd", "jd")

_TIME_WORDS = (*SCALE_WORDS, *DAY_COUNTS, *DURATIONS, "d", "iso", "iso8601", "isot", "unix", "hhmmss", "yyyymmdd")
_RA, _DEC = "ra right_ascension alpha", "dec declination decl de delta"
_START, _END = "start begin beg 1", "end stop 2"
_ERROR = "sigma sig err error rms unc uncertainty std"


def _paired(names: str, words: str) -> str:
    """Each name with each word, before it and after."""
    return " ".join(f"{name}_{word} {word}_{name}" for name in names.split() for word in words.split())


def _time(names: str) -> Role:
    return Role(names, words=_TIME_WORDS)


def _angle(names: str) -> Role:
    return Role(names, ANGLES, (*FRAME_WORDS, "topo", "topocentric", "obs", "observed", "measured"))


def _observer(names: str, more: str) -> str:
    return (
        " ".join(f"{owner}_{name}" for owner in ("observer", "site", "obs", "sensor") for name in names.split()) + more
    )


_MOMENTS = "time date mjd jd utc ut exposure exp obs t"
ROLES = {
    "tracklet_id": Role("tracklet trk_id track_id track trk_sub"),
    "id": Role(),
    "site": Role(
        "site_id site_name site_code station station_id stn observatory obs_code sensor sensor_id id_sensor "
        "orig_sensor_id telescope mpc_code"
    ),
    "label": Role(
        "object object_id object_name target designation norad norad_id norad_cat_id sat_no satellite "
        "satellite_name orig_object_id art_sat perm_id prov_id name"
    ),
    "time": _time(
        "utc utc_time datetime timestamp obs_time ob_time observation_time epoch ut ut_time mjd jd julian_date "
        "unix_time tai tai_time tt tdb ut1 gps_time local_time date utc_date ut_date obs_date"
    ),
    "time_mid": _time(_paired(_MOMENTS, "mid avg middle center centre") + " midtime midpoint"),
    "time_start": _time(_paired(_MOMENTS, _START.removesuffix(" 1")) + " date_obs time_obs mjd_obs jd_obs t1 time1"),
    "time_end": _time(_paired(_MOMENTS, _END.removesuffix(" 2")) + " t2 time2"),
    "exposure": Role("exptime exposure_time exposure_length exp_duration xposure texp exp integration_time", DURATIONS),
    "time_scale": Role("timesys time_system"),
    "time_zone": Role("tz utc_offset"),
    "time_sigma": Role(_paired("time observation_time", _ERROR), DURATIONS),
    "frame": Role("ref_frame reference_frame radesys radecsys coord_frame coord_sys coordinate_system"),
    "equinox": Role(),
    "ra": _angle(f"{_RA} satellite_right_ascension sat_ra"),
    "dec": _angle(f"{_DEC} satellite_declination sat_dec"),
    "ra_start": _angle(_paired(_RA, _START)),
    "dec_start": _angle(_paired(_DEC, _START)),
    "ra_end": _angle(_paired(_RA, _END)),
    "dec_end": _angle(_paired(_DEC, _END)),
    "azimuth": Role("az azi", ANGLES),
    "elevation": Role("el elev alt altitude", ANGLES),
    "sigma": Role("rms error uncertainty position_sigma position_error", ANGLES),
    "sigma_ra": Role(_paired("ra right_ascension satellite_right_ascension", _ERROR) + " e_ra", ANGLES, ("cosdec",)),
    "sigma_dec": Role(_paired("dec de declination satellite_declination", _ERROR) + " e_dec e_de", ANGLES),
    "variance_ra": Role("sigma_2_ra ra_cov"),
    "variance_dec": Role("sigma_2_dec declination_cov"),
    "mag": Role("magnitude vmag apparent_magnitude", words=("mag",)),
    # Without a unit in its name, a range is as often a prediction as a measurement.
    "range": Role("", LENGTHS, needs_unit=True),
    "sigma_range": Role("range_sigma", LENGTHS, needs_unit=True),
    **{f"obs_{axis}": Role("", LENGTHS, needs_unit=True) for axis in "xyz"},
    **{f"sen_{axis}": Role() for axis in "xyz"},
    "sen_reference_frame": Role(),
    "observer_lat": Role(_observer("lat latitude", " senlat"), ANGLES),
    "observer_lon": Role(_observer("lon long longitude", " senlon"), ANGLES),
    "observer_height": Role(_observer("alt altitude height elev elevation", " senalt"), LENGTHS),
}
VOCABULARY = Vocabulary(ROLES)
TIME_ROLES = ("time_mid", "time", "time_start", "time_end")
STREAK_ROLES = ("ra_start", "dec_start", "ra_end", "dec_end")
