import { el, fill, panel, select } from "../dom.js";
import { plural, words } from "../format.js";
import { route, setQuery } from "../route.js";
import { pagedTable } from "../table.js";
import { searchBox, TRACK_COLUMNS } from "./parts.js";

export function catalogue() {
  const filter = (label, key, any, options) =>
    select(label, [["", any], ...options], route().query[key] ?? "", (value) => setQuery({ [key]: value, page: null }));
  const list = pagedTable("tracks", Object.values(TRACK_COLUMNS), { empty: "No track matches.", size: 50, sort: "track_id" });
  const count = el("span.muted", { role: "status" });
  const controls = [
    count,
    searchBox("Id, name, number or tracklet"),
    filter("Status", "status", "Any status", ["confirmed", "tentative", "lost", "broken_up"].map((name) => [name, words(name)])),
    filter("Orbit", "regime", "Any orbit", ["geo", "meo", "leo", "heo"].map((name) => [name, name.toUpperCase()])),
  ];
  async function refresh() {
    const { q, status, regime } = route().query;
    fill(count, plural((await list.load({ q, status, regime })).total, "track"));
  }
  return { nodes: [panel("Catalogue", 12, list.nodes, controls)], refresh };
}
