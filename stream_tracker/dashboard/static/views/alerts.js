import { get } from "../api.js";
import { el, fill, panel } from "../dom.js";
import { level, minute, words } from "../format.js";
import { href, route } from "../route.js";
import { column, pagedTable } from "../table.js";
import { checkTiles } from "./overview.js";
import { alertLink, EVENT_COLUMNS } from "./parts.js";

export function alerts() {
  const { kind } = route().query;
  const checks = el("div.tiles");
  const list = pagedTable("alerts", [
    column("Level", (alert) => level(alert.level, words(alert.level))),
    column("Time (UTC)", (alert) => minute(alert.time)),
    column("Alert", alertLink, { style: "wrap" }),
    column("Detail", (alert) => alert.detail, { style: "wrap" }),
  ], { empty: "Nothing needs attention." });
  const rejected = pagedTable("rejected", [
    column("Source", (row) => el("span", { title: row.source }, row.source?.split(/[\\/]/).pop())),
    column("Line", (row) => row.line ?? "–", { style: "number" }),
    column("Cause", (row) => row.reason, { style: "wrap" }),
    column("Record", (row) => el("code.muted", {}, row.record), { style: "wrap" }),
  ], { empty: "No record has been rejected.", pageKey: "rejected" });
  const events = pagedTable("events", Object.values(EVENT_COLUMNS), { empty: "Nothing has happened yet.", pageKey: "events" });
  const everything = kind && el("a", { href: href("alerts") }, "Show every kind");
  return {
    nodes: [
      checks,
      panel(kind ? `Alerts: ${kind}` : "Alerts", 12, list.nodes, everything),
      panel("Rejected records", 12, rejected.nodes),
      panel("Event log", 12, events.nodes),
    ],
    refresh: () => Promise.all([
      get("summary").then((summary) => fill(checks, checkTiles(summary))), list.load({ kind }), rejected.load(), events.load(),
    ]),
  };
}
