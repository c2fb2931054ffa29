import { isAcknowledged } from "../acknowledged.js";
import { get, getColumns } from "../api.js";
import { el, fill, panel, tile } from "../dom.js";
import { level, number } from "../format.js";
import { href } from "../route.js";
import { pagedTable } from "../table.js";
import { alertLink, beltChart, countsChart, EVENT_COLUMNS, feedItem, SITE_COLUMNS } from "./parts.js";

export const CHECKS = { breakup: "Breakups", manoeuvre: "Manoeuvres", site: "Sites", lag: "Lag", rejected: "Rejected records" };
export const MOST_ALERTS = 1000;

/** A check is as grave as its gravest alert that has not been acknowledged. */
export function checkTiles({ checks }, { alerts, total }) {
  return checks.map(({ kind, level, headline, detail }) => {
    const open = alerts.find((alert) => alert.kind === kind && !isAcknowledged(alert))?.level ?? (total > alerts.length ? level : "ok");
    return tile(CHECKS[kind], headline, detail, { level: open === "notice" ? "ok" : open, href: href("alerts", null, { kind }) });
  });
}

function eventLine(event) {
  const { type, track, detail } = EVENT_COLUMNS;
  return el("span.event", {}, type.show(event), " ", event.track_id && [track.show(event), " · "], detail.show(event));
}

export function overview() {
  const [checks, feed, more, totals] = [el("div.tiles"), el("ul.feed"), el("a"), el("p.note")];
  const [belt, counts] = [beltChart(305), countsChart(205)];
  const { site, state, tracklets, linked, noise, clock } = SITE_COLUMNS;
  const bias = { title: "Bias (″)", style: "number", show: (row) => number(Math.hypot(row.bias_east_arcsec, row.bias_north_arcsec), 2) };
  const sites = pagedTable("sites", [site, state, tracklets, linked, noise, bias, clock], { empty: "No site is known yet.", size: 6 });

  async function showAlerts() {
    const [summary, all, { events }] =
      await Promise.all([get("summary"), get("alerts", { limit: MOST_ALERTS }), get("events", { limit: 12 })]);
    const items = all.alerts.filter((alert) => !isAcknowledged(alert)).slice(0, 20).map((alert) => feedItem(level(alert.level, alertLink(alert)), alert.time, alert.detail));
    const { tracks, tracklets: taken } = summary;
    fill(checks, checkTiles(summary, all));
    fill(feed,
      items.length ? items : feedItem(level("ok", "Nothing needs attention")),
      events.length > 0 && el("li.divider", {}, "Latest events"),
      events.map((event) => feedItem(eventLine(event), event.time)));
    fill(more, all.total > 0 && `All ${number(all.total)}`);
    more.href = href("alerts", null, { show: "all" });
    fill(totals,
      el("a", { href: href("tracks", null, { status: "confirmed" }) }, `${number(tracks.confirmed)} confirmed`), " and ",
      el("a", { href: href("tracks", null, { status: "tentative" }) }, `${number(tracks.tentative)} tentative`), " tracks in all orbits; ",
      el("a", { href: href("tracklets") }, `${number(taken.uncorrelated)} uncorrelated`), ` of ${number(summary.tracklet_count)} tracklets.`);
  }

  return {
    nodes: [
      checks,
      panel("Needs attention", 5, feed, more),
      panel("Geostationary belt", 7, [belt.node, totals], belt.legend),
      panel("Telescopes", 5, sites.nodes),
      panel("Counts over time", 7, counts.node, counts.legend),
    ],
    refresh: (run) => Promise.all([
      showAlerts(),
      sites.load(),
      get("counts").then((reply) => counts.show(reply, run)),
      getColumns("positions", { regime: "geo", columns: "name,status,cluster_id,regime,longitude_deg,inclination_deg" }).then(({ columns }) => belt.show(columns)),
    ]),
  };
}
