import { get, resource } from "../api.js";
import { axis, chart, colour, dots, nthLook, timeAxis, valuesAtPointer } from "../chart.js";
import { el, fill, note, panel, tile } from "../dom.js";
import { duration, level, milliseconds, minute, number, percent, signed } from "../format.js";
import { href } from "../route.js";
import { column, numeric, pagedTable } from "../table.js";
import { drawResiduals, roundReach, SITE_COLUMNS, siteState, spanOf, TRACKLET_COLUMNS } from "./parts.js";

function drawActivity(plot, { time, step_s: step, sites }, run, names) {
  const middles = time.map((start) => milliseconds(start) + 500 * step);
  const series = Object.entries(sites).map(([name, counts]) => ({
    type: "bar", name, stack: "all", color: nthLook(names.indexOf(name)).color, barCategoryGap: "15%",
    data: counts.map((count, index) => [middles[index], (count * 3600) / step]),
  }));
  plot.draw({
    xAxis: timeAxis(spanOf(run)), yAxis: axis("Tracklets per hour", { min: 0, splitNumber: 4 }), tooltip: valuesAtPointer(), series,
  }, "No tracklet has arrived yet.");
}

function drawOffsets(plot, series, emptyText) {
  const reach = roundReach(series.flatMap(({ data }) => data.flat()));
  const scale = { min: -reach, max: reach, interval: reach / 2, axisLine: { show: true, lineStyle: { color: colour("lost") } } };
  plot.draw({ xAxis: axis("East (arcsec)", scale), yAxis: axis("North (arcsec)", scale), series }, emptyText);
}

const NO_NIGHT = "No night has been measured yet.";
const NOISE_NOTE = "Noise is measured per image and axis. Residuals are per tracklet, after any correction. "
  + "Bias and clock are reported minus true; without a correction, the bias is the median residual.";

export function sites() {
  const { site: name, state, tracklets, linked, noise, east, north, clock } = SITE_COLUMNS;
  const list = pagedTable("sites", [
    name, state, tracklets, linked, numeric("Stated noise (″)", "sigma_arcsec", 2), noise, numeric("Residual RMS (″)", "residual_rms_arcsec", 2),
    east, north, clock, column("Corrected", (row) => (row.corrected ? "Yes" : "No"), { key: "corrected", style: "number" }), numeric("Delay", "delay_s", 0, duration),
    column("Last tracklet (UTC)", (row) => minute(row.last_seen), { key: "last_seen", style: "number" }),
  ], { empty: "No site is known yet.", size: 25, sort: "site" });
  const activity = chart("Tracklets per hour, by site", 320);
  const offsets = chart("Measured bias of each site", 320, { square: true });

  async function refresh(run) {
    const [{ sites: all }, counts] = await Promise.all([get("sites", { limit: 1000 }), get("activity"), list.load()]);
    drawActivity(activity, counts, run, all.map((each) => each.site));
    drawOffsets(offsets, all.map((each, index) => dots(each.site, [[each.bias_east_arcsec, each.bias_north_arcsec]], {
      ...nthLook(index), size: 12, open: () => href("sites", each.site),
      describe: () => [each.site, `${signed(each.bias_east_arcsec, 2)}″ east`, `${signed(each.bias_north_arcsec, 2)}″ north`],
    })), "No site is known yet.");
  }
  return {
    nodes: [
      panel("Telescopes", 12, [list.nodes, note(NOISE_NOTE)]),
      panel("Tracklets over time", 8, activity.node, activity.legend),
      panel("Bias", 4, offsets.node, offsets.legend),
    ],
    refresh,
  };
}

const degrees = (angle, sides) => `${number(Math.abs(angle), 2)}° ${sides[angle < 0 ? 1 : 0]}`;

function place({ lat_deg: latitude, lon_deg: longitude, height_m: height, angles }) {
  const where = latitude == null ? "In orbit" : `${degrees(latitude, "NS")}, ${degrees(longitude, "EW")}, ${number(height)} m`;
  return `${where} · ${angles} angles`;
}

function nightCharts(id) {
  const [offsets, clock] = [chart("Offset, night by night", 190), chart("Clock error, night by night", 190)];
  const pair = (value, sigma, decimals) => [signed(value, decimals), el("span.muted", {}, ` ± ${number(sigma, decimals)}`)];
  const list = pagedTable("nights", [
    column("From (UTC)", (row) => minute(row.start)),
    column("State", (row) => level(...(row.fault ? ["warning", "Fault, corrected"] : row.in_doubt ? ["notice", "In doubt"] : ["ok", "Good"]))),
    numeric("Tracklets", "tracklets"),
    column("East (″)", (row) => pair(row.offset_east_arcsec, row.sigma_arcsec, 2), { style: "number" }),
    column("North (″)", (row) => pair(row.offset_north_arcsec, row.sigma_arcsec, 2), { style: "number" }),
    column("Clock (s)", (row) => pair(row.clock_error_s, row.sigma_s, 3), { style: "number" }),
    column("Until (UTC)", (row) => minute(row.end), { style: "number" }),
  ], { empty: NO_NIGHT, size: 7, pageKey: "nights", path: resource("sites", id, "nights") });

  function draw(plot, nights, title, least, keys) {
    const reach = least * roundReach(keys.flatMap(([, key]) => nights.map((night) => night[key] / least)));
    const series = keys.map(([name, key], index) => dots(name, nights.map((night) => [(milliseconds(night.start) + milliseconds(night.end)) / 2, night[key]]), {
      ...nthLook(index), size: 9, describe: (row) => [`From ${minute(nights[row].start)}`, `${name} ${signed(nights[row][key], 3)}`],
    }));
    const span = nights.length ? spanOf({ start: nights.at(-1).start, end: nights[0].end }) : {};
    plot.draw({ xAxis: timeAxis(span), yAxis: axis(title, { min: -reach, max: reach, interval: reach / 2 }), series }, NO_NIGHT);
  }

  async function load() {
    const [{ nights }] = await Promise.all([get(resource("sites", id, "nights"), { limit: 1000 }), list.load()]);
    draw(offsets, nights, "Offset (arcsec)", 1, [["East", "offset_east_arcsec"], ["North", "offset_north_arcsec"]]);
    draw(clock, nights, "Clock error (s)", 0.05, [["Clock", "clock_error_s"]]);
  }
  const explained = note("Reported minus true, with the site's lasting errors included. A night runs from noon to noon, unless a fault parts it.");
  return {
    load,
    nodes: [panel("Offset by night", 6, offsets.node, offsets.legend), panel("Clock by night", 6, clock.node), panel("Nights", 12, [list.nodes, explained])],
  };
}

export function site(id) {
  const nights = nightCharts(id);
  const [heading, findings, tiles] = [el("span.title"), el("section.panel", { hidden: true }), el("div.tiles")];
  const [east, north] = ["east", "north"].map((direction) => chart(`Residuals to the ${direction}`, 200));
  const activity = chart("Tracklets per hour", 200);
  const { id: name, time, status, track } = TRACKLET_COLUMNS;
  const latest = pagedTable("tracklets", [name, time, status, track], { empty: "None yet.", size: 6 });

  async function refresh(run) {
    const [site, { sites: all }, { alerts }, fitted, counts] = await Promise.all([
      get(resource("sites", id)), get("sites", { limit: 1000 }), get("alerts", { site: id }),
      get("tracklets", { site: id, status: "confirmed", limit: 1000 }), get("activity", { site: id }), latest.load({ site: id }), nights.load(),
    ]);
    fill(heading, siteState(site), el("span.muted", {}, place(site)));
    fill(findings, alerts.map((alert) => el("div", {}, level(alert.level, el("b", {}, alert.title)), `. ${alert.detail}`)));
    findings.hidden = !alerts.length;
    fill(tiles,
      tile("Tracklets", number(site.tracklets), `Last ${minute(site.last_seen)}`),
      tile("Linked", percent(site.linked_share), `${number(site.uncorrelated)} uncorrelated`),
      tile("Noise per image", site.noise_arcsec == null ? "Too few images" : `${number(site.noise_arcsec, 2)}″`, `Stated as ${number(site.sigma_arcsec, 2)}″`),
      tile("Bias east, north", `${signed(site.bias_east_arcsec, 2)}″, ${signed(site.bias_north_arcsec, 2)}″`, site.corrected ? "Being corrected" : "Median residual"),
      tile("Clock error", `${signed(site.clock_error_s, 3)} s`, "Reported minus true"),
      tile("Delivery delay", duration(site.delay_s), "Median of the latest tracklets"));
    const names = all.map((each) => each.site);
    drawResiduals(east, fitted.tracklets, "east", names);
    drawResiduals(north, fitted.tracklets, "north", names);
    drawActivity(activity, counts, run, names);
  }
  return {
    nodes: [
      el("div.title", {}, el("h1", {}, id), heading), findings, tiles, ...nights.nodes,
      panel("Latest residuals: east", 6, east.node), panel("Latest residuals: north", 6, north.node),
      panel("Tracklets over time", 6, activity.node), panel("Latest tracklets", 6, latest.nodes),
    ],
    refresh,
  };
}
