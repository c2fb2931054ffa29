// Pieces that several views share.

import { get } from "../api.js";
import { axis, chart, colour, dots, line, nthLook, timeAxis, valuesAtPointer } from "../chart.js";
import { el, fill } from "../dom.js";
import { level, link, milliseconds, minute, NONE, number, objectName, percent, plural, rough, second, signed, status, words } from "../format.js";
import { href, route, setQuery } from "../route.js";
import { column, numeric, optional } from "../table.js";

export const TRACK_KINDS = [
  { kind: "confirmed", name: "Confirmed", symbol: "circle" },
  { kind: "tentative", name: "Tentative", symbol: "triangle" },
  { kind: "cloud", name: "Fragment", symbol: "diamond" },
  { kind: "lost", name: "Lost", symbol: "rect" },
];

/** One series for each kind of track in `/api/positions`. `point(row)` gives a place, or nothing to leave it out. */
export function trackDots(columns, point, describe, size = 6) {
  const groups = Object.fromEntries(TRACK_KINDS.map(({ kind }) => [kind, { rows: [], data: [] }]));
  columns.status.forEach((state, row) => {
    const place = state !== "broken_up" && point(row);
    if (!place || place.includes(null)) return;
    const group = groups[columns.cluster_id[row] == null ? state : "cloud"];
    group.rows.push(row);
    group.data.push(place);
  });
  return TRACK_KINDS.map(({ kind, name, symbol }) => {
    const { rows, data } = groups[kind];
    return dots(name, data, {
      color: colour(kind), symbol, size: symbol === "circle" ? size : size + 1,
      describe: (index) => [[columns.track_id[rows[index]], columns.name[rows[index]]].join(" "), ...describe(rows[index])],
      open: (index) => href("tracks", columns.track_id[rows[index]]),
    });
  });
}

export function beltChart(height) {
  const plot = chart("Tracks near the geostationary belt, by longitude and inclination", height, { zoom: true });
  function show(columns) {
    const { longitude_deg: longitude, inclination_deg: inclination, regime } = columns;
    const describe = (row) => [`Longitude ${number(longitude[row], 2)}° E`, `Inclination ${number(inclination[row], 2)}°`];
    plot.draw({
      xAxis: axis("Longitude (° east)", { min: -180, max: 180, splitNumber: 12 }),
      yAxis: axis("Inclination (°)", { min: 0 }),
      series: trackDots(columns, (row) => regime[row] === "geo" && [longitude[row], inclination[row]], describe),
    }, "No track is near the geostationary belt at this time.");
  }
  return { ...plot, show };
}

export function countsChart(height) {
  const plot = chart("Counts over time", height);
  function show({ time, ...counts }, run) {
    const times = time.map(milliseconds);
    const series = (name, key, dash) =>
      line(name, counts[key].map((count, index) => [times[index], count]), { color: colour(key), dash });
    plot.draw({
      xAxis: timeAxis(spanOf(run)), yAxis: axis("Count", { min: 0, minInterval: 1, splitNumber: 4 }), tooltip: valuesAtPointer(),
      series: [
        series("Confirmed tracks", "confirmed"),
        series("Tentative tracks", "tentative", "dashed"),
        series("Uncorrelated tracklets", "uncorrelated", "dotted"),
      ],
    }, "No tracklet has arrived yet.");
  }
  return { ...plot, show };
}

export const spanOf = ({ start, end }) => (end > start ? { min: milliseconds(start), max: milliseconds(end) } : {});

/** A round number beyond every value, for an axis that is centred on zero. */
export function roundReach(values) {
  const needed = 1.05 * Math.max(0.9, ...values.map(Math.abs));
  const decade = 10 ** Math.floor(Math.log10(needed));
  return decade * [2, 3, 4, 6, 8, 10].find((step) => step * decade >= needed);
}

/** Residuals over time along one axis. `siteNames` gives each site the same look in every view. */
export function drawResiduals(plot, tracklets, direction, siteNames, extra = [], emptyText = "Only the tracklets of confirmed tracks have residuals.") {
  const key = `residual_${direction}_arcsec`;
  const fitted = tracklets.filter((each) => each[key] != null);
  // An image that was left out of the fit must not flatten the rest: it stands at the edge.
  const reach = roundReach(fitted.filter((each) => !each.outlier).map((each) => each[key]));
  const place = (each) => [milliseconds(each.time), Math.max(-reach, Math.min(reach, each[key]))];
  const series = [...new Set(fitted.map(({ site }) => site))].sort().map((name) => {
    const own = fitted.filter(({ site }) => site === name);
    return dots(name, own.map(place), {
      ...nthLook(Math.max(0, siteNames.indexOf(name))), size: fitted.length > 200 ? 4 : fitted.length > 20 ? 6 : 8,
      describe: (index) => [own[index].tracklet_id, name, second(own[index].time), `${signed(own[index][key], 2)}″ ${direction}${own[index].outlier ? ", an outlier" : ""}`],
      open: (index) => href("tracklets", own[index].tracklet_id),
    });
  });
  plot.draw({
    xAxis: timeAxis({ boundaryGap: ["3%", "3%"] }),
    yAxis: axis(`${words(direction)} (arcsec)`, { min: -reach, max: reach, interval: reach / 2 }),
    series: [...series, ...extra],
  }, emptyText);
}

export function alertLink({ cluster_id: cloud, track_id: track, site, kind, title }) {
  const [view, id] = cloud != null ? ["clouds", cloud] : track != null ? ["tracks", track] : site != null ? ["sites", site] : ["alerts"];
  return el("a", { href: href(view, id, view === "alerts" ? { kind } : {}) }, title);
}

export const feedItem = (headline, time, detail) =>
  el("li", {}, el("span", {}, headline), el("time", {}, time && minute(time).slice(5)), detail && el("p", {}, detail));

export function searchBox(label) {
  const oninput = ({ target }) => {
    clearTimeout(target.pending);
    target.pending = setTimeout(() => target.isConnected && setQuery({ q: target.value.trim(), page: null }), 120);
  };
  return el("input", { type: "search", "aria-label": label, placeholder: label, value: route().query.q, size: 30, maxlength: 200, oninput });
}

/** A choice among the sites on the ground, which stands in the address. `load` gives the chosen one, if there is any. */
export function sitePicker() {
  const node = el("select", { "aria-label": "Site", onchange: () => setQuery({ site: node.value, page: null }) });
  async function load() {
    const names = (await get("sites", { limit: 1000 })).sites.filter((each) => each.lat_deg != null).map((each) => each.site);
    const site = names.includes(route().query.site) ? route().query.site : names[0];
    fill(node, names.map((name) => el("option", { value: name }, name)));
    node.value = site; // options lose their `selected` as `fill` moves them
    node.hidden = !site;
    return site;
  }
  return { node, load };
}

/** The sky from a site, for series of zenith distance and azimuth. */
export function skyOption(series) {
  const compass = (angle) => ({ 0: "N", 90: "E", 180: "S", 270: "W" })[angle] ?? `${angle}°`;
  return {
    polar: { radius: "80%" },
    angleAxis: axis("", { min: 0, max: 360, interval: 30, clockwise: false, axisLabel: { formatter: compass } }),
    radiusAxis: axis("", { min: 0, max: 90, interval: 30, axisLabel: { formatter: (angle) => (angle % 90 ? `${90 - angle}°` : "") } }),
    series: series.map((each) => ({ ...each, coordinateSystem: "polar" })),
  };
}

export const siteState = ({ state }) => level(...(state === "ok" ? ["ok", "Good"] : ["warning", words(state)]));

export const SITE_COLUMNS = {
  site: column("Site", (row) => link("sites", row.site), { key: "site" }),
  state: column("State", siteState, { key: "state" }),
  tracklets: numeric("Tracklets", "tracklets"),
  linked: numeric("Linked", "linked_share", 0, percent),
  noise: numeric("Noise (″)", "noise_arcsec", 2),
  east: numeric("Bias east (″)", "bias_east_arcsec", 2, signed),
  north: numeric("Bias north (″)", "bias_north_arcsec", 2, signed),
  clock: numeric("Clock (s)", "clock_error_s", 3, signed),
};

export const TRACK_COLUMNS = {
  id: column("Track", (row) => link("tracks", row.track_id), { key: "track_id" }),
  name: column("Name", (row) => objectName(row) ?? NONE, { key: "name" }),
  norad: column("NORAD", (row) => row.number ?? NONE, { key: "number", style: "number" }),
  status: column("Status", (row) => status(row.status), { key: "status" }),
  regime: column("Orbit", (row) => row.regime?.toUpperCase() ?? "–", { key: "regime" }),
  axis: numeric("Semi-major axis (km)", "semi_major_axis_km", 1),
  eccentricity: numeric("Eccentricity", "eccentricity", 5),
  inclination: numeric("Inclination (°)", "inclination_deg", 3),
  longitude: numeric("Longitude (° E)", "longitude_deg", 2),
  areaToMass: numeric("Area/mass (m²/kg)", "area_to_mass_m2_kg", 3),
  sigma: numeric("Position σ (km)", "position_sigma_km", 0, rough),
  rms: numeric("Residual RMS (″)", "residual_rms_arcsec", 2),
  tracklets: numeric("Tracklets", "tracklet_count"),
  seen: column("Last seen (UTC)", (row) => minute(row.last_seen), { key: "last_seen", style: "number" }),
};

export const TRACKLET_COLUMNS = {
  id: column("Tracklet", (row) => link("tracklets", row.tracklet_id)),
  time: column("Time (UTC)", (row) => second(row.time)),
  site: column("Site", (row) => link("sites", row.site)),
  status: column("Status", (row) => status(row.status)),
  track: optional(column("Track", (row) => link("tracks", row.track_id))),
  east: optional(numeric("Residual east (″)", "residual_east_arcsec", 2, signed)),
  north: optional(numeric("Residual north (″)", "residual_north_arcsec", 2, signed)),
};

const because = (event) => (event.reason ? `: ${event.reason}` : "");
const correctedTracklet = (event) => [link("tracklets", event.tracklet_id), because(event)];

const EVENT_TEXT = {
  tracklet_uncorrelated: (event) => [link("tracklets", event.tracklet_id), event.given_back_by ? ` given back by ${event.given_back_by}` : ` from ${event.site}`],
  tracklet_repeated: (event) => [link("tracklets", event.tracklet_id), event.differs ? ", with other content" : event.same_as ? `, the images of ${event.same_as}` : ""],
  tracklet_replaced: correctedTracklet,
  tracklet_retracted: correctedTracklet,
  tracklet_detached: correctedTracklet,
  merge_ordered: (event) => [link("tracks", event.track_id), " into ", link("tracks", event.survivor_id), event.forced ? ", forced" : "", because(event)],
  track_named: (event) => `${event.name ?? "No name"}${because(event)}`,
  correction_refused: (event) => event.message,
  track_tentative: (event) => `${plural(event.tracklet_ids.length, "tracklet")}, probability ${percent(event.probability)}`,
  track_confirmed: (event) => plural(event.tracklet_ids.length, "tracklet"),
  track_updated: (event) => [link("tracklets", event.tracklet_id), ` from ${event.site}`],
  track_merged: (event) => [link("tracks", event.track_id), " into ", link("tracks", event.survivor_id)],
  track_lost: (event) => `Last seen ${minute(event.last_seen)}`,
  manoeuvre: (event) => `${rough(event.delta_v_m_s)} m/s between ${minute(event.window_start)} and ${minute(event.window_end)}`,
  manoeuvre_withdrawn: (event) => `That between ${minute(event.window_start)} and ${minute(event.window_end)}; explained by ${words(event.reason).toLowerCase()}`,
  thrust: (event) => (event.kind === "steady" ? `Steady, ${rough(1000 * event.along_track_m_s2)} mm/s² along the track` : "Intermittent, as in station-keeping"),
  site_bias: (event) => [link("sites", event.site), `: ${event.message}`],
  breakup_suspected: (event) => `${event.suspicion_id} at about ${minute(event.event_time)}, from ${plural(event.tracklet_ids.length, "tracklet")}`,
  breakup_withdrawn: (event) => `${event.suspicion_id}: ${words(event.reason).toLowerCase()}`,
  breakup_detected: (event) => [link("clouds", event.cluster_id), ` at ${minute(event.event_time)}`],
  cluster_updated: (event) => [link("clouds", event.cluster_id), `, about ${plural(Math.round(event.estimated_count), "fragment")}`],
};

export const EVENT_COLUMNS = {
  time: column("Time (UTC)", (event) => second(event.time)),
  type: column("Event", (event) => (event.type === "site_bias" && event.cause === "none" ? "Site fault over" : words(event.type.replace("cluster", "cloud")))),
  track: column("Track", (event) => link("tracks", event.track_id ?? event.parent_track_id)),
  detail: column("Detail", (event) => EVENT_TEXT[event.type]?.(event), { style: "wrap" }),
};
