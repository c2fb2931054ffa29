import { costly, get, resource } from "../api.js";
import { axis, chart, colour, dots, line } from "../chart.js";
import { el, fill, note, panel, select, tile } from "../dom.js";
import { duration, link, milliseconds, minute, number, percent, plural, rough, second, signed, status } from "../format.js";
import { route, setQuery } from "../route.js";
import { column, numeric, optional, pagedTable, table } from "../table.js";
import { searchBox, TRACKLET_COLUMNS } from "./parts.js";

const STATUSES = [
  ["uncorrelated", "Uncorrelated"], ["tentative", "In a tentative track"], ["confirmed", "In a confirmed track"],
  ["cluster", "In a cloud"], ["any", "Any status"],
];

export function tracklets() {
  const chosen = () => route().query.status ?? "uncorrelated";
  const list = pagedTable("tracklets", Object.values(TRACKLET_COLUMNS), { empty: "No tracklet matches.", size: 50 });
  const count = el("span.muted", { role: "status" });
  const filter = select("Status", STATUSES, chosen(), (value) => setQuery({ status: value, page: null }));
  async function refresh() {
    const { total } = await list.load({ q: route().query.q, status: chosen() === "any" ? null : chosen() });
    fill(count, plural(total, "tracklet"));
  }
  return { nodes: [panel("Tracklets", 12, list.nodes, count, searchBox("Tracklet id"), filter)], refresh };
}

/** The curves as one shape, so that a curve inside another is a hole. */
function shading(curves) {
  const renderItem = (_, { coord }) => ({
    type: "path", silent: true, style: { fill: colour("confirmed"), opacity: 0.1 },
    shape: { pathData: curves.map((curve) => `M${curve.map((point) => coord(point).join(" ")).join("L")}Z`).join("") },
  });
  return { type: "custom", renderItem, data: curves.slice(0, 1).map(([first]) => first), clip: true, z: 1 };
}

function drawRegion(plot, { outline, circular, eccentric, rate_east_arcsec_s: rate }, links) {
  const place = (each) => [each.range_km, each.range_rate_km_s];
  const where = (each) => [`Range ${number(each.range_km)} km`, `Range rate ${signed(each.range_rate_km_s, 3)} km/s`];
  const points = (name, rows, look, title) =>
    dots(name, rows.map(place), { ...look, describe: (index) => [title(rows[index], index), ...where(rows[index])] });
  const weight = (each) => `Weight ${rough(100 * each.weight)}%`;
  plot.draw({
    xAxis: axis("Range (km)"), yAxis: axis("Range rate (km/s)"),
    series: [
      shading(outline),
      ...outline.map((curve) => line("Admissible", curve, { color: colour("confirmed"), width: 1.5, silent: true })),
      points("Mixture component", eccentric, { color: colour("uncorrelated"), size: 4 }, weight),
      points("Circular orbit", circular, { color: colour("tentative"), symbol: "triangle", size: 17 }, weight),
      points("Candidate link", links, { color: colour("cloud"), symbol: "diamond", size: 10, opacity: 1, z: 4 }, (_, index) => `Candidate ${index + 1}`),
    ],
  }, rate == null ? "A single image has no rates, and so no admissible region." : "No orbit within the limits gives this motion.");
}

export function tracklet(id) {
  const [heading, tiles, searched] = [el("span.title"), el("div.tiles"), note()];
  const plot = chart("Admissible region, by range and range rate", 380, { zoom: true });
  const links = table([
    column("With", (row) => row.tracklet_ids.map((name) => el("div", {}, link("tracklets", name)))),
    numeric("Probability", "probability", 0, percent),
    numeric("a (km)", "semi_major_axis_km"),
    numeric("e", "eccentricity", 4),
    numeric("i (°)", "inclination_deg", 2),
  ], "No other loose tracklet fits one orbit with it.");
  const nearest = table([
    column("Track", (row) => [link("tracks", row.track_id), " ", row.name]),
    numeric("Separation", "separation_arcsec", 0, (angle) => (angle < 3600 ? `${number(angle, 1)}″` : `${number(angle / 3600, 1)}°`)),
    numeric("Rate difference (″/s)", "rate_difference_arcsec_s", 3),
  ], "There is no confirmed track.");
  const images = table([
    column("Time (UTC)", (row) => row.time.slice(0, 23).replace("T", " ")),
    numeric("RA (°)", "ra_deg", 6), numeric("Dec (°)", "dec_deg", 6, signed),
    optional(numeric("Magnitude", "mag", 1)), optional(numeric("Range (km)", "range_km", 3)),
  ], "The images are no longer kept.");
  const motion = el("strong", {}, "–");

  const search = costly(async () => {
    const region = await get(resource("tracklets", id, "region"));
    if (region.rate_east_arcsec_s != null) fill(motion, `${signed(region.rate_east_arcsec_s, 2)}, ${signed(region.rate_north_arcsec_s, 2)}`);
    drawRegion(plot, region, []);
    const found = await get(resource("tracklets", id, "links"));
    drawRegion(plot, region, found.links);
    links.show(found.links);
    nearest.show(found.nearest_tracks);
    fill(searched, `Searched among ${plural(found.searched, "tracklet")} that no confirmed track holds.`);
  }, (text) => {
    plot.say(text);
    for (const list of [links, nearest]) list.show([], text);
  });

  let described = false;
  async function refresh(run) {
    const found = await get(resource("tracklets", id));
    fill(heading, status(found.status), found.label && el("span.muted", {}, found.label),
      found.track_id != null && el("span", {}, "Track ", link("tracks", found.track_id)),
      found.cluster_id != null && el("span", {}, "Cloud ", link("clouds", found.cluster_id)));
    if (!described) {
      const times = found.images.map((image) => milliseconds(image.time));
      fill(tiles,
        tile("Site", link("sites", found.site)),
        tile("Time (UTC)", second(found.time)),
        tile("Arc", times.length ? `${plural(times.length, "image")} in ${duration((Math.max(...times) - Math.min(...times)) / 1000)}` : "–"),
        tile("Rate east, north (″/s)", motion));
      images.show(found.images);
      described = times.length > 0;
    }
    search(found.status, described, minute(route().query.at ?? run.end));
  }

  return {
    nodes: [
      el("div.title", {}, el("h1", {}, id), heading), tiles,
      panel("Admissible region", 7, [plot.node, note("Inside the edge, a range and range rate give an orbit within the limits.")], plot.legend),
      el("div.stack", { style: { "--span": 5 } },
        panel("Candidate links", 1, [links.nodes, searched]), panel("Nearest tracks on the sky", 1, nearest.nodes)),
      panel("Images", 7, images.nodes),
    ],
    refresh,
  };
}
