import { acknowledge, isAcknowledged } from "../acknowledged.js";
import { get } from "../api.js";
import { el, fill, panel, select } from "../dom.js";
import { level, minute, number, words } from "../format.js";
import { route, setQuery } from "../route.js";
import { column, pagedTable, pageOf } from "../table.js";
import { CHECKS, checkTiles, MOST_ALERTS } from "./overview.js";
import { alertLink, EVENT_COLUMNS, searchBox } from "./parts.js";

const EVENT_TYPES = ["track_confirmed", "track_merged", "track_lost", "manoeuvre", "manoeuvre_withdrawn", "thrust", "site_bias", "breakup_suspected", "breakup_withdrawn", "breakup_detected"];
const SHOWN = { "": (alert) => !isAcknowledged(alert), acknowledged: isAcknowledged, all: () => true };

function acknowledgeButton(alert) {
  const done = isAcknowledged(alert);
  // With the id among its attributes, `fill` never takes one alert's button for another's.
  return el("button", { "data-alert": alert.alert_id, onclick: () => acknowledge([alert], !done) }, done ? "Reopen" : "Acknowledge");
}

function alertList() {
  let matching = [];
  const filter = (label, key, options) => select(label, options, route().query[key] ?? "", (value) => setQuery({ [key]: value, page: null }));
  const count = el("span.muted", { role: "status" });
  const all = el("button", { onclick: () => acknowledge(matching) }, "Acknowledge all");
  const list = pagedTable("alerts", [
    column("Level", (alert) => level(isAcknowledged(alert) ? "ok" : alert.level, words(alert.level))),
    column("Time (UTC)", (alert) => minute(alert.time)),
    column("Alert", alertLink, { style: "wrap" }),
    column("Detail", (alert) => alert.detail, { style: "wrap" }),
    column("Action", acknowledgeButton, { style: "number" }),
  ], { empty: "Nothing needs attention.", fetch: (query) => pageOf("alerts", matching, query) });

  async function load(everything) {
    const { kind, level: grade, q, show } = route().query;
    const { alerts: found, total } = kind || grade || q ? await get("alerts", { kind, level: grade, q, limit: MOST_ALERTS }) : everything;
    const done = found.filter(isAcknowledged).length;
    matching = found.filter(Object.hasOwn(SHOWN, show) ? SHOWN[show] : SHOWN[""]);
    fill(count, `${number(found.length - done)} open, ${number(done)} acknowledged`, total > found.length && `, of the gravest ${number(found.length)}`);
    all.disabled = matching.every(isAcknowledged);
    await list.load();
  }
  const controls = [
    count,
    searchBox("Name, number or text"),
    filter("Kind", "kind", [["", "Any kind"], ...Object.entries(CHECKS)]),
    filter("Level", "level", [["", "Any level"], ...["alarm", "warning", "notice"].map((name) => [name, words(name)])]),
    filter("Show", "show", [["", "Open"], ["acknowledged", "Acknowledged"], ["all", "Open or not"]]),
    all,
  ];
  return { node: panel("Alerts", 12, el("div.cards", {}, list.nodes), controls), load };
}

export function alerts() {
  const [checks, list] = [el("div.tiles"), alertList()];
  const rejected = pagedTable("rejected", [
    column("Source", (row) => el("span", { title: row.source }, row.source?.split(/[\\/]/).pop())),
    column("Line", (row) => row.line ?? "–", { style: "number" }),
    column("Cause", (row) => row.reason, { style: "wrap" }),
    column("Record", (row) => el("code.muted", {}, row.record), { style: "wrap" }),
  ], { empty: "No record has been rejected.", pageKey: "rejected" });
  const events = pagedTable("events", Object.values(EVENT_COLUMNS), { empty: "Nothing has happened yet.", pageKey: "events" });
  const eventType = select("Event type", [["", "Any event"], ...EVENT_TYPES.map((type) => [type, words(type)])],
    route().query.type ?? "", (type) => setQuery({ type, events: null }));

  async function showAlerts() {
    const [summary, everything] = await Promise.all([get("summary"), get("alerts", { limit: MOST_ALERTS })]);
    fill(checks, checkTiles(summary, everything));
    await list.load(everything);
  }
  return {
    nodes: [checks, list.node, panel("Rejected records", 12, rejected.nodes), panel("Event log", 12, events.nodes, eventType)],
    refresh: () => Promise.all([showAlerts(), rejected.load(), events.load({ type: route().query.type })]),
  };
}
