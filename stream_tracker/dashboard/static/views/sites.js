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

export function site(id) {
  const [heading, findings, tiles] = [el("span.title"), el("section.panel", { hidden: true }), el("div.tiles")];
  const [east, north] = ["east", "north"].map((direction) => chart(`Residuals to the ${direction}`, 200));
  const activity = chart("Tracklets per hour", 200);
  const { id: name, time, status, track } = TRACKLET_COLUMNS;
  const latest = pagedTable("tracklets", [name, time, status, track], { empty: "None yet.", size: 6 });

  async function refresh(run) {
    const [site, { sites: all }, { alerts }, fitted, counts] = await Promise.all([
      get(resource("sites", id)), get("sites", { limit: 1000 }), get("alerts", { site: id }),
      get("tracklets", { site: id, status: "confirmed", limit: 1000 }), get("activity", { site: id }), latest.load({ site: id }),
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
      el("div.title", {}, el("h1", {}, id), heading), findings, tiles,
      panel("Latest residuals: east", 6, east.node), panel("Latest residuals: north", 6, north.node),
      panel("Tracklets over time", 6, activity.node), panel("Latest tracklets", 6, latest.nodes),
    ],
    refresh,
  };
}
