import { costly, get, resource } from "../api.js";
import { chart, colour, dots } from "../chart.js";
import { el, fill, note, panel, select } from "../dom.js";
import { link, NONE, number, objectName, plural, rough, signed } from "../format.js";
import { href, route, setQuery } from "../route.js";
import { column, numeric, optional, pagedTable, pageOf } from "../table.js";
import { searchBox, sitePicker, skyOption } from "./parts.js";

const clock = (time, length = 5) => time?.slice(11, 11 + length) ?? NONE;
const moment = (title, key, length) => column(title, (row) => clock(row[key], length), { style: "number" });

function shadow({ shadow_entry: entry, shadow_exit: exit }) {
  if (entry && exit && entry < exit) return `${clock(entry)}–${clock(exit)}`;
  return [exit && `until ${clock(exit)}`, entry && `from ${clock(entry)}`].filter(Boolean).join(", ") || NONE;
}

const COLUMNS = [
  column("Track", (row) => link("tracks", row.track_id)),
  optional(column("Name", (row) => objectName(row) ?? NONE)),
  moment("Best (UTC)", "time", 8),
  numeric("RA (°)", "ra_deg", 3),
  numeric("Dec (°)", "dec_deg", 3, signed),
  numeric("Elev. (°)", "elevation_deg"),
  optional(numeric("Mag.", "magnitude", 1)),
  numeric("± (″)", "uncertainty_arcsec", 0, rough),
  numeric("Moon (°)", "moon_distance_deg"),
  column("Observable", (row) => `${clock(row.start)}–${clock(row.end)}`, { style: "number" }),
  optional(column("In shadow", shadow, { style: "number" })),
  optional(moment("Rise", "rise")),
  optional(column("Culmination", (row) => (row.rise || row.set ? clock(row.culmination) : NONE), { style: "number" })),
  column("Set", (row) => (row.rise || row.set ? clock(row.set) : "Stays up"), { style: "number" }),
];

export function plan() {
  const picker = sitePicker();
  const date = el("input", { type: "date", "aria-label": "Night", min: "1972-01-01", max: "2099-12-31", onchange: () => date.validity.valid && setQuery({ night: date.value, page: null }) });
  const lowest = select("Lowest elevation", [0, 10, 15, 20, 30, 45].map((angle) => [String(angle), `Above ${angle}°`]),
    route().query.elevation ?? "15", (value) => setQuery({ elevation: value, page: null }));
  const about = el("span.muted", { role: "status" });
  const sky = chart("Each pass at its best moment, by azimuth and elevation", 360);
  let passes = [];
  const list = pagedTable("passes", COLUMNS, { empty: "No pass can be observed.", size: 25, fetch: (query) => pageOf("passes", matching(), query) });

  function matching() {
    const wanted = (route().query.q ?? "").toLowerCase();
    return passes.filter((each) => [each.track_id, each.name, each.number].join("\n").toLowerCase().includes(wanted));
  }

  function show() {
    const rows = matching();
    const describe = (index) => [[rows[index].track_id, objectName(rows[index])].join(" "), `${clock(rows[index].time, 8)} UTC`, `Elevation ${number(rows[index].elevation_deg)}°`];
    const places = rows.map((each) => [90 - each.elevation_deg, each.azimuth_deg]);
    sky.draw(skyOption([dots("Pass", places, { color: colour("confirmed"), describe, open: (index) => href("tracks", rows[index].track_id) })]), "No pass can be observed.");
    return list.load();
  }

  function fail(text) {
    passes = [];
    fill(about, text);
    show();
  }

  const load = costly(async (site, night, elevation) => {
    const found = await get(resource("sites", site, "plan"), { night, min_elevation_deg: elevation, limit: 50_000 });
    passes = found.passes;
    if (document.activeElement !== date) date.value = found.night;
    fill(about, found.dusk ? `Dark from ${clock(found.dusk)} to ${clock(found.dawn)} UTC. ` : "It is never dark. ",
      `${number(found.total)} ${found.total === 1 ? "pass" : "passes"} of ${plural(found.objects, "confirmed track")}.`,
      found.too_old > 0 && ` Over a year from that night: ${plural(found.too_old, "orbit")}.`);
    await show();
  }, fail);

  async function refresh(run) {
    const site = await picker.load();
    if (!site) return fail("No site is on the ground.");
    const { night, elevation, at } = route().query;
    // Live, the catalogue changes with every tracklet; a plan need not.
    await load(site, night, elevation, at?.slice(0, 13), run.mode === "live" ? Math.floor(Date.now() / 300_000) : run.revision);
    await show();
  }

  const explained = note("Best is the brightest moment by range, phase and air mass; the other figures are of it. ± is the long semi-axis of the 99% ellipse.");
  return {
    nodes: [
      el("div.title", {}, el("h1", {}, "Tonight"), about, el("div.actions", {}, picker.node, date, lowest)),
      panel("Passes", 12, [list.nodes, explained], searchBox("Id, name or number")),
      panel("On the sky", 12, [sky.node, note("Each pass at its best moment. Azimuth around, elevation inward.")]),
    ],
    refresh,
  };
}
