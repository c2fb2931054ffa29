"""The example objects of Fujimoto (2013), appendix B, in Earth radii, hours and radians."""

import numpy as np

from stream_tracker.astro.constants import DAY, HOUR, MU
from stream_tracker.astro.elements import Keplerian, elements_from_keplerian, state_from_elements
from stream_tracker.astro.propagation.numerical import propagate_state
from stream_tracker.observations.site import Site
from stream_tracker.planning.view import View
from tests.planning.scenes import DUSK, observe

EARTH_RADIUS_KM = (MU * HOUR**2 / 19.90954) ** (1 / 3)

# a, e, inclination, node, argument of perigee, mean anomaly
TABLE_B1 = {
    "GEO1": (6.6102, 0.0003, 0.0002, 3.1274, 2.3294, 5.7226),
    "GEO2": (6.6109, 0.0003, 0.0009, 5.9501, 2.9681, 5.8729),
    "GEO3": (6.6109, 0.0001, 0.0001, 3.0902, 4.2464, 6.1176),
    "MOL1": (4.1971, 0.7154, 1.1204, 0.8126, 5.1137, 0.1671),
    "EM1": (3.6573, 0.7123, 0.3106, 1.0976, 1.6080, 5.9942),
    "EM2": (4.1472, 0.5529, 1.2347, 5.5811, 2.4137, 4.8996),
    "CM1": (3.9994, 0.0006, 1.1284, 4.9148, 4.2128, 2.9461),
    "GPS1": (4.1645, 0.0048, 0.9599, 2.7242, 3.6934, 2.5851),
    "LEO1": (1.1219, 0.0002, 1.5080, 2.2899, 1.3765, 4.9092),
    "LEO2": (1.1211, 0.0147, 1.3223, 0.2616, 5.3095, 0.9519),
    "LEO3": (1.1512, 0.0266, 1.7134, 2.0417, 5.7676, 0.4918),
}
# Poincaré elements
TABLE_B2 = {
    "GEO1": (11.4721, 4.8962, 0.0006, 0.0006, 0.0000, -0.0006),
    "GEO2": (11.4727, 2.2247, -0.0005, -0.0009, 0.0010, 0.0029),
    "GEO3": (11.4727, 0.8879, -0.0003, 0.0001, 0.0000, -0.0002),
    "MOL1": (9.1414, 6.0934, 0.8200, 2.1991, -1.9501, 1.8469),
    "EM1": (8.5333, 2.4166, -0.9526, -2.0447, -0.6739, 0.3451),
    "EM2": (9.0868, 0.3281, -1.7237, -0.2444, 2.0573, 2.4323),
    "CM1": (8.9234, 5.7905, -0.0005, -0.0017, 3.1297, 0.6421),
    "GPS1": (9.1057, 2.7195, -0.0019, 0.0143, -1.1296, -2.5474),
    "LEO1": (4.7263, 2.2925, 0.0003, -0.0005, -2.2395, -1.9606),
    "LEO2": (4.7245, 0.2398, 0.0209, 0.0242, -0.6902, 2.5783),
    "LEO3": (4.7876, 2.0179, -0.0582, 0.0026, -2.9466, -1.5001),
}
SITES = [
    Site("SOCORRO", 33.8172, -106.6599, 0.0, 1.0),
    Site("MAUI", 20.7088, -156.2578, 0.0, 1.0),
    Site("DIEGO GARCIA", -7.41173, 72.45222, 0.0, 1.0),
    Site("MORON", 37.170, -5.609, 0.0, 1.0),
]


def nine_objects(days):
    """His section 3.9: each site, about every 12 hours, sees what is above its horizon. Here with noise and all forces.

    A site looks for up to an hour, or the low objects would hardly be seen.
    """
    rng, seen = np.random.default_rng(1), []
    for name in ("GEO1", "GEO2", "GEO3", "MOL1", "EM1", "GPS1", "LEO1", "LEO2", "LEO3"):
        a, *rest = TABLE_B1[name]
        elements = elements_from_keplerian(Keplerian(a * EARTH_RADIUS_KM, *rest))
        for number, site in enumerate(SITES):
            for start in DUSK + np.arange(number * 900, days * DAY, 12 * HOUR):
                view = View(site, start + np.arange(0, HOUR, 120))
                above = view.elevations_deg(propagate_state(state_from_elements(elements), DUSK, view.times)[:, :3]) > 0
                if above.any():
                    seen.append((name, observe(elements, view.times[above.argmax()], rng, f"T{len(seen)}", site=site)))
    return sorted(seen, key=lambda entry: entry[1].images[0].time)
