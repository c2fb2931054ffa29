import { get, resource } from "../api.js";
import { axis, chart, colour, dots, line, nthLook, timeAxis, valuesAtPointer } from "../chart.js";
import { el, fill, note, panel, tile } from "../dom.js";
import { duration, link, milliseconds, minute, number, rough } from "../format.js";
import { href, route } from "../route.js";
import { column, numeric, pagedTable } from "../table.js";

const parent = (cloud) => (cloud.parent_track_id == null ? "Unknown" : link("tracks", cloud.parent_track_id));

/** The list of clouds, above the newest one in full. */
export function clouds() {
  const list = pagedTable("clouds", [
    column("Cloud", (row) => link("clouds", row.cluster_id)),
    column("Parent", parent),
    column("Breakup (UTC)", (row) => minute(row.event_time)),
    column("Detected (UTC)", (row) => minute(row.detected_at)),
    numeric("Fragments, estimated", "estimated_count"),
    numeric("With a track", "catalogued_count"),
  ], { empty: "No breakup has been detected. When one is, its cloud of fragments appears here.", pageKey: "clouds" });
  const plots = cloudPlots();
  const heading = el("h1");
  async function refresh() {
    const [newest] = (await list.load()).clouds;
    for (const node of [heading, ...plots.nodes]) node.hidden = !newest;
    if (!newest) return;
    fill(heading, link("clouds", newest.cluster_id));
    await plots.load(newest.cluster_id);
  }
  return { nodes: [panel("Breakup clouds", 12, list.nodes), heading, ...plots.nodes], refresh };
}

function drawGabbard(plot, fragments) {
  const series = (name, key, look) => dots(name, fragments.map((each) => [each.period_minutes, each[key]]), {
    ...look,
    describe: (index) => {
      const { track_id: track, period_minutes: period, [key]: height } = fragments[index];
      return [track ?? "No track yet", `Period ${number(period, 1)} min`, `${name} ${number(height)} km`];
    },
    open: (index) => fragments[index].track_id && href("tracks", fragments[index].track_id),
  });
  plot.draw({
    xAxis: axis("Period (min)"), yAxis: axis("Height (km)"),
    series: [
      series("Apogee", "apogee_height_km", { color: colour("cloud"), symbol: "triangle" }),
      series("Perigee", "perigee_height_km", { color: colour("confirmed"), size: 5 }),
    ],
  }, "No fragment has an orbit yet.");
}

function drawHistory(extent, counts, history) {
  const over = (name, value, look) =>
    line(name, history.map((size) => [milliseconds(size.epoch), value(size)]), { ...look, showSymbol: history.length < 3 });
  const axes = [["Longest axis", "solid"], ["Middle", "dashed"], ["Shortest", "dotted"]];
  extent.draw({
    xAxis: timeAxis(), yAxis: axis("Spread, 1σ (km)", { type: "log" }), tooltip: valuesAtPointer((km) => `${rough(km)} km`),
    series: axes.map(([name, dash], index) => over(name, (size) => size.position_sigmas_km[index], { color: nthLook(index).color, dash })),
  }, "The cloud has no history yet.");
  counts?.draw({
    xAxis: timeAxis(), yAxis: axis("Fragments", { min: 0, minInterval: 1 }), tooltip: valuesAtPointer(),
    series: [
      over("Estimated", (size) => size.estimated_count, { color: colour("cloud") }),
      over("With a track", (size) => size.catalogued_count, { color: colour("confirmed"), dash: "dashed" }),
    ],
  }, "The cloud has no history yet.");
}

function cloudPlots() {
  const [gabbard, extent] = [chart("Gabbard diagram", 360, { zoom: true }), chart("Extent of the cloud over time", 360)];
  const caveat = note();
  async function load(id, counts) {
    const [cloud, { fragments }] = await Promise.all([get(resource("clouds", id)), get(resource("clouds", id, "fragments"), { limit: 5000 })]);
    drawGabbard(gabbard, fragments);
    drawHistory(extent, counts, cloud.history);
    fill(caveat, "Ctrl and the wheel zoom; a double click resets.", route().query.at && " The fragments shown are the run's final estimate.");
    return cloud;
  }
  return {
    nodes: [panel("Gabbard diagram", 6, [gabbard.node, caveat], gabbard.legend), panel("Extent over time", 6, extent.node, extent.legend)],
    load,
  };
}

export function cloud(id) {
  const [tiles, plots, counts] = [el("div.tiles"), cloudPlots(), chart("Fragments over time", 240)];
  const fragments = pagedTable("fragments", [
    column("Track", (row) => (row.track_id == null ? el("span.muted", {}, "None yet") : link("tracks", row.track_id))),
    numeric("Tracklets", "tracklets"),
    numeric("Period (min)", "period_minutes", 1),
    numeric("Perigee (km)", "perigee_height_km"),
    numeric("Apogee (km)", "apogee_height_km"),
    numeric("Delta-v (m/s)", "delta_v_m_s", 1),
  ], { empty: "No fragment has an orbit yet.", sort: "-tracklets", path: resource("clouds", id, "fragments") });

  async function refresh() {
    const [cloud] = await Promise.all([plots.load(id, counts), fragments.load()]);
    const after = (milliseconds(cloud.detected_at) - milliseconds(cloud.event_time)) / 1000;
    fill(tiles,
      tile("Parent", parent(cloud), "The object that broke up"),
      tile("Breakup (UTC)", minute(cloud.event_time), `± ${duration(cloud.event_time_sigma_s)}`),
      tile("Detected (UTC)", minute(cloud.detected_at), `${duration(after)} after the breakup`),
      tile("Fragments, estimated", number(cloud.estimated_count), `${number(cloud.catalogued_count)} with a track`),
      tile("Spread, 1σ", `${rough(cloud.history.at(-1)?.position_sigmas_km[0])} km`, "Along the longest axis"));
  }
  return {
    nodes: [
      el("div.title", {}, el("h1", {}, id), el("span.muted", {}, "Breakup cloud")), tiles, ...plots.nodes,
      panel("Fragments", 6, fragments.nodes), panel("Fragments over time", 6, counts.node, counts.legend),
    ],
    refresh,
  };
}
