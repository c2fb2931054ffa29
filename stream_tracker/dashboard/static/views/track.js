import { costly, get, Refusal, request, resource } from "../api.js";
import { chart, colour, dots } from "../chart.js";
import { el, facts, fill, note, panel } from "../dom.js";
import { duration, iso, link, milliseconds, minute, number, percent, rough, signed, status } from "../format.js";
import { route } from "../route.js";
import { column, numeric, pagedTable, table } from "../table.js";
import { drawResiduals, EVENT_COLUMNS, TRACKLET_COLUMNS } from "./parts.js";

const quantity = (value, unit, write = rough, decimals = 0) => (value == null ? null : `${write(value, decimals)}${unit}`);

/** A value and its sigma, both to the sigma's second figure. */
function withSigma(value, sigma, unit = "") {
  const decimals = Math.min(7, Math.max(0, 1 - Math.floor(Math.log10(sigma))));
  return [number(value, decimals), el("span.muted", {}, ` ± ${number(sigma, decimals)}`), unit];
}

function elementFacts(track) {
  const { sigma } = track;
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
    ["Probability", track.status === "tentative" ? percent(track.probability) : null],
    ["Period", quantity(track.period_min, " min", number, 2)],
    ["Height", `${number(track.perigee_height_km)} to ${number(track.apogee_height_km)} km`],
    ["Longitude", quantity(track.longitude_deg, "° E", number, 2)],
    ["Drift", quantity(track.drift_deg_day, "°/day", signed, 2)],
    ["Last seen (UTC)", minute(track.last_seen)],
  ]);
}

const manoeuvreBands = (windows) => dots("Manoeuvre", [], {
  color: colour("lost"), symbol: "rect",
  markArea: {
    silent: true, itemStyle: { color: colour("lost"), opacity: 0.3 },
    data: windows.map(([from, to]) => [{ xAxis: milliseconds(from) }, { xAxis: milliseconds(to) }]),
  },
});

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
    column("For", (row) => duration((milliseconds(row.end) - milliseconds(row.start)) / 1000), { style: "number" }),
    numeric("RA (°)", "ra_deg", 4),
    numeric("Dec (°)", "dec_deg", 4, signed),
    numeric("Elev. (°)", "elevation_deg"),
    numeric("± (″)", "major_arcsec", 0, rough),
  ], "No site can see it in the next 48 hours.");
  const flat = ({ first, ...pass }) => ({ ...first, ...first.visibility, ...first.ellipse_99, ...pass });
  const load = costly(async () => rows.show((await get(resource("tracks", id, "pointings"))).passes.map(flat)), (text) => rows.show([], text));
  return { nodes: [...rows.nodes, note("At the start of each site's next pass. ± is the long semi-axis of the 99% ellipse.")], load };
}

export function track(id) {
  const [heading, actions, elements, uncertainty] = [el("span.title"), downloads(id), el("dl"), el("dl")];
  const pointings = pointingTable(id);
  const [east, north] = ["east", "north"].map((direction) => chart(`Residuals to the ${direction}, by site`, 190));
  const { id: name, time, site, east: eastColumn, north: northColumn } = TRACKLET_COLUMNS;
  const tracklets = pagedTable("tracklets", [name, time, site, eastColumn, northColumn], { empty: "None.", pageKey: "tracklets" });
  const history = pagedTable("events", [EVENT_COLUMNS.time, EVENT_COLUMNS.type, EVENT_COLUMNS.detail], { empty: "No events are kept.", pageKey: "events" });
  const orbitParts = [
    panel("Elements", 4, elements),
    panel("Uncertainty and motion", 3, uncertainty),
    panel("Where to point next", 5, pointings.nodes),
    panel("Residuals by site: east", 6, east.node, east.legend),
    panel("Residuals by site: north", 6, north.node, north.legend),
    panel("Tracklets", 6, tracklets.nodes),
  ];

  async function refresh(run) {
    const [track, fitted, { sites }] = await Promise.all([
      get(resource("tracks", id)), get("tracklets", { track_id: id, limit: 1000 }), get("sites", { limit: 1000 }),
      history.load({ track_id: id }), tracklets.load({ track_id: id }),
    ]);
    const about = [track.name ?? track.label, track.number && `No. ${track.number}`, track.regime?.toUpperCase()];
    fill(heading, status(track.status), el("span.muted", {}, about.filter(Boolean).join(" · ")),
      track.cluster_id != null && el("span", {}, track.status === "broken_up" ? "Cloud " : "Fragment of ", link("clouds", track.cluster_id)),
      track.survivor_id != null && el("span", {}, "Lives on as ", link("tracks", track.survivor_id)),
      route().query.at && track.epoch && el("span.muted", {}, "The orbit shown is the run's final estimate."));
    for (const part of [actions, ...orbitParts]) part.hidden = !track.epoch;
    if (!track.epoch) return;
    fill(elements, elementFacts(track));
    fill(uncertainty, uncertaintyFacts(track));
    const [names, bands] = [sites.map((each) => each.site), [manoeuvreBands(track.manoeuvres)]];
    drawResiduals(east, fitted.tracklets, "east", names, bands);
    drawResiduals(north, fitted.tracklets, "north", names, bands);
    pointings.load(track.state, minute(run.mode === "live" ? iso(Date.now()) : route().query.at ?? run.end), names);
  }

  return { nodes: [el("div.title", {}, el("h1", {}, id), heading, actions), ...orbitParts, panel("History", 6, history.nodes)], refresh };
}
