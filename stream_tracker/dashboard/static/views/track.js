import { costly, get, Refusal, request, resource } from "../api.js";
import { el, facts, fill, note, panel } from "../dom.js";
import { duration, iso, link, milliseconds, minute, number, objectName, percent, rough, signed, status } from "../format.js";
import { route } from "../route.js";
import { column, numeric, pagedTable, table } from "../table.js";
import { imageCharts } from "./images.js";
import { EVENT_COLUMNS, TRACKLET_COLUMNS } from "./parts.js";

const quantity = (value, unit, write = rough, decimals = 0) => (value == null ? null : `${write(value, decimals)}${unit}`);

/** A value and its sigma, both to the sigma's second figure. */
function withSigma(value, sigma, unit = "") {
  const decimals = Math.min(7, Math.max(0, 1 - Math.floor(Math.log10(sigma))));
  return [number(value, decimals), el("span.muted", {}, ` ± ${number(sigma, decimals)}`), unit];
}

function elementFacts(track) {
  const { sigma } = track;
  const unmodelled = Math.hypot(...(track.dynamics.noise_rtn_m_s ?? []));
  return facts([
    ["Epoch (UTC)", minute(track.epoch)],
    ["Semi-major axis", withSigma(track.semi_major_axis_km, sigma.semi_major_axis_km, " km")],
    ["Eccentricity", withSigma(track.eccentricity, sigma.eccentricity)],
    ["Inclination", withSigma(track.inclination_deg, sigma.inclination_deg, "°")],
    ["Ascending node", quantity(track.node_deg, "°", number, 3)],
    ["Argument of perigee", quantity(track.argument_of_perigee_deg, "°", number, 3)],
    ["Mean anomaly", quantity(track.mean_anomaly_deg, "°", number, 3)],
    ["Area to mass", withSigma(track.area_to_mass_m2_kg, sigma.area_to_mass_m2_kg, " m²/kg")],
    ["Thrust", track.thrust ? withSigma(1000 * track.thrust.along_track_m_s2, 1000 * track.thrust.sigma_m_s2, " mm/s²") : null],
    ["Unmodelled Δv a day", unmodelled > 0 ? quantity(unmodelled, " m/s") : null],
  ]);
}

function uncertaintyFacts(track) {
  const { sigma } = track;
  return facts([
    ["Radial σ", quantity(sigma.radial_km, " km")],
    ["Along-track σ", quantity(sigma.along_track_km, " km")],
    ["Cross-track σ", quantity(sigma.cross_track_km, " km")],
    ["Residual RMS", quantity(track.residual_rms_arcsec, "″", number, 2)],
    ["Normalised innovation", quantity(track.normalised_innovation, "", number, 2)],
    ["Standard magnitude", quantity(track.standard_magnitude, "", number, 1)],
    ["Probability", track.status === "tentative" ? percent(track.probability) : null],
    ["Period", quantity(track.period_min, " min", number, 2)],
    ["Height", `${number(track.perigee_height_km)} to ${number(track.apogee_height_km)} km`],
    ["Longitude", quantity(track.longitude_deg, "° E", number, 2)],
    ["Drift", quantity(track.drift_deg_day, "°/day", signed, 2)],
    ["Last seen", minute(track.last_seen)],
  ]);
}

function downloads(id) {
  const failure = el("span.warning", { role: "alert" });
  async function save(format) {
    fill(failure);
    try {
      const address = URL.createObjectURL(await (await request(resource("tracks", id, format))).blob());
      el("a", { href: address, download: `${id}.${format}` }).click();
      setTimeout(() => URL.revokeObjectURL(address), 60_000);
    } catch (error) {
      fill(failure, error instanceof Refusal ? error.message : "The server did not answer.");
    }
  }
  const button = (format) => el("button", { onclick: () => save(format) }, `Download ${format.toUpperCase()}`);
  return el("div.actions", {}, failure, button("tle"), button("oem"));
}

function pointingTable(id) {
  const rows = table([
    column("Site", (row) => link("sites", row.site)),
    column("From (UTC)", (row) => minute(row.time).slice(5)),
    column("For", (row) => (row.end > row.start ? duration((milliseconds(row.end) - milliseconds(row.start)) / 1000) : "Minutes"), { style: "number" }),
    numeric("RA (°)", "ra_deg", 4),
    numeric("Dec (°)", "dec_deg", 4, signed),
    numeric("Elev. (°)", "elevation_deg"),
    numeric("± (″)", "major_arcsec", 0, rough),
  ], "No site can see it in the next 48 hours.");
  const flat = ({ first, ...pass }) => ({ ...first, ...first.visibility, ...first.ellipse_99, ...pass });
  const always = note();
  const load = costly(async () => {
    const { passes } = await get(resource("tracks", id, "pointings"));
    const sites = passes.filter((pass) => pass.stays_up).map((pass) => pass.site);
    rows.show(passes.map(flat));
    fill(always, sites.length > 0 && `At ${sites.join(", ")} it stays up for the next 48 hours: only daylight and the Earth's shadow hide it.`);
  }, (text) => rows.show([], text));
  return { nodes: [...rows.nodes, always, note("At the start of each site's next chance to see it. ± is the long semi-axis of the 99% ellipse.")], load };
}

export function track(id) {
  const [heading, actions, elements, uncertainty] = [el("span.title"), downloads(id), el("dl"), el("dl")];
  const pointings = pointingTable(id);
  const images = imageCharts(id);
  const { id: name, time, site, east: eastColumn, north: northColumn } = TRACKLET_COLUMNS;
  const tracklets = pagedTable("tracklets", [name, time, site, eastColumn, northColumn], { empty: "None.", pageKey: "tracklets" });
  const history = pagedTable("events", [EVENT_COLUMNS.time, EVENT_COLUMNS.type, EVENT_COLUMNS.detail], { empty: "No events are kept.", pageKey: "events" });
  const orbitParts = [
    panel("Elements", 4, elements),
    panel("Uncertainty and motion", 3, uncertainty),
    panel("Where to point next", 5, pointings.nodes),
    ...images.nodes,
    panel("Tracklets", 6, tracklets.nodes),
  ];

  async function refresh(run) {
    const [track, { sites }] = await Promise.all([
      get(resource("tracks", id)), get("sites", { limit: 1000 }),
      history.load({ track_id: id }), tracklets.load({ track_id: id }),
    ]);
    const about = [objectName(track), track.number && `No. ${track.number}`, track.designator, track.regime?.toUpperCase()];
    fill(heading, status(track.status), el("span.muted", {}, about.filter(Boolean).join(" · ")),
      track.cluster_id != null && el("span", {}, track.status === "broken_up" ? "Cloud " : "Fragment of ", link("clouds", track.cluster_id)),
      track.survivor_id != null && el("span", {}, "Lives on as ", link("tracks", track.survivor_id)),
      route().query.at && track.epoch && el("span.muted", {}, "The orbit shown is the run's final estimate."));
    for (const part of [actions, ...orbitParts]) part.hidden = !track.epoch;
    if (!track.epoch) return;
    fill(elements, elementFacts(track));
    fill(uncertainty, uncertaintyFacts(track));
    const names = sites.map((each) => each.site);
    images.load(track.manoeuvres, names, track.regime, track.state, track.tracklet_count);
    pointings.load(track.state, minute(run.mode === "live" ? iso(Date.now()) : route().query.at ?? run.end), names);
  }

  return { nodes: [el("div.title", {}, el("h1", {}, id), heading, actions), ...orbitParts, panel("History", 6, history.nodes)], refresh };
}
