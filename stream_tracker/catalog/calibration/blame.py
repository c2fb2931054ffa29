"""Whether a site is to be named for a lasting error, and for which."""

import numpy as np

from stream_tracker.catalog.calibration import site_errors
from stream_tracker.catalog.calibration.site_errors import UNITS, Finding
from stream_tracker.catalog.state import SiteState
from stream_tracker.messages.events import BiasCause

_FAULT_LOG_ODDS = 12.0  # that sites disagree
_BLAME_LOG_ODDS = 3.5  # that it is this site's fault and not the others'; mostly the prior can say that
_ONCE_BLAMED = 0.3  # thresholds shrink by this, so that a finding does not flicker
_CAUSE_LOG_ODDS = 4.0
SMALLEST_FAULT = 1.0  # in site_errors.UNITS


def considered_cause(finding: Finding, site: SiteState) -> BiasCause:
    """Blame that rests mostly on the prior must be found twice: early on, two bad sites can outvote a good one."""
    cause, suspected = _cause(finding, site.lasting_cause), site.suspected
    new = cause != "none" and site.lasting_cause in ("none", "noise")
    site.suspected = new and not suspected and bool(finding.log_odds.max() < _FAULT_LOG_ODDS)
    return "none" if site.suspected else cause


def _cause(finding: Finding, earlier: BiasCause) -> BiasCause:
    odds, size = finding.log_odds, np.abs(finding.errors / UNITS)
    leniency = 1.0 if earlier in ("none", "noise") else _ONCE_BLAMED
    something_is_wrong = (
        finding.kind != site_errors.GOOD and odds.max() - odds[site_errors.GOOD] > leniency * _FAULT_LOG_ODDS
    )
    if not (something_is_wrong and odds.max() > leniency * _BLAME_LOG_ODDS and size.max() > leniency * SMALLEST_FAULT):
        return "none"
    if finding.kind in (site_errors.ABERRATION_TWICE, site_errors.ABERRATION_MISSING):
        return "wrong_angles_setting"
    clock = max(odds[site_errors.CLOCK], odds[site_errors.OFFSET_AND_CLOCK]) - odds[site_errors.OFFSET]
    if abs(clock) < _CAUSE_LOG_ODDS and size[site_errors.NORTH] < 0.5 * SMALLEST_FAULT:
        return "clock_error_or_ra_offset"
    return "clock_error" if clock > 0 else "angle_offset"
