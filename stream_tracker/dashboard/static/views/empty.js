import { el } from "../dom.js";
import { href } from "../route.js";

const card = (title, ...body) => ({ nodes: [el("section.panel.welcome", {}, el("h1", {}, title), body)] });

export const message = (text) =>
  card("Nothing to show", el("p", {}, text), el("a", { href: href("") }, "Back to the overview"));

export function welcome({ mode, source, loading, problem }) {
  if (loading && !problem) return card("Loading", el("p", {}, `Reading ${source}…`));
  const [state, command] = mode === "live"
    ? ["Nothing has come from the service at", `publish observations.csv --sites sites.csv --broker ${source}`]
    : ["There are no results in", `replay observations.csv --sites sites.csv --out ${source}`];
  return card(
    "No tracklets yet",
    el("p", {}, `${state} ${source}. This page fills by itself once there is something to show. To feed it:`),
    el("code", {}, `stream-tracker ${command}`),
    el("p", {}, "Or try it on simulated nights:"),
    el("code", {}, "stream-tracker demo"),
  );
}
