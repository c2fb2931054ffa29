// Shows the view that the address names, and refreshes it whenever the server's revision changes.

import { oneAtATime, Refusal, request } from "./api.js";
import { disposeCharts } from "./chart.js";
import { el, fill } from "./dom.js";
import { iso, milliseconds, second } from "./format.js";
import { showRun, showTime, step, togglePlay } from "./playback.js";
import { href, route, routing } from "./route.js";
import { alerts } from "./views/alerts.js";
import { catalogue } from "./views/catalogue.js";
import { cloud, clouds } from "./views/clouds.js";
import { withEdits } from "./views/edits.js";
import { message, welcome } from "./views/empty.js";
import { orbits } from "./views/orbits.js";
import { overview } from "./views/overview.js";
import { plan } from "./views/plan.js";
import { site, sites } from "./views/sites.js";
import { track } from "./views/track.js";
import { tracklet, tracklets } from "./views/tracklets.js";

const POLL_MS = 500;
const SILENCE_MS = 5000;

// A view is a function of an id that gives its `nodes`, and a `refresh` that fills them.
const VIEWS = [
  { name: "", title: "Overview", list: overview },
  { name: "alerts", title: "Alerts", list: alerts },
  { name: "orbits", title: "Orbits", list: orbits },
  { name: "tracks", title: "Catalogue", list: catalogue, one: track },
  { name: "tracklets", title: "Tracklets", list: tracklets, one: tracklet },
  { name: "clouds", title: "Clouds", list: clouds, one: cloud },
  { name: "sites", title: "Sites", list: sites, one: site },
  { name: "plan", title: "Tonight", list: plan },
];

const [main, nav, search, connection, clock, banner] =
  ["main", "nav", "#search input", "#connection", "#clock", "#banner"].map((name) => document.querySelector(name));
let status = null;
let view = null;

function mount() {
  const { view: name, id } = route();
  const entry = VIEWS.find((each) => each.name === name);
  const make = id == null ? entry?.list : entry?.one;
  document.title = `${id ?? entry?.title ?? "Not found"} · stream-tracker`;
  if (status.empty && name === "") show(welcome(status));
  else if (make && status.editable) show(withEdits(make(id), name, id));
  else show(make ? make(id) : message("There is no such view."));
}

function show({ nodes, refresh }, failed = false) {
  disposeCharts();
  main.replaceChildren(...nodes);
  main.ariaBusy = String(Boolean(refresh));
  // Each view has its own queue, so that a slow one cannot hold up the next.
  const shown = { failed, refresh: oneAtATime(() => refresh && load(shown, refresh)) };
  view = shown;
}

async function load(shown, refresh) {
  try {
    await refresh(status);
    if (shown !== view) return;
    main.ariaBusy = "false";
    main.dispatchEvent(new Event("refreshed"));
  } catch (error) {
    if (shown !== view) return;
    if (error instanceof Refusal) show(message(error.message), true);
    else if (error.name === "TimeoutError" || /fetch|network|load failed/i.test(error.message)) status.revision = null;
    else throw error;
  }
}

function update() {
  const { view: current, query } = route();
  fill(nav, VIEWS.map(({ name, title }) => el("a", { href: href(name), "aria-current": name === current && "page" }, title)));
  if (!status) return;
  const asked = query.at && milliseconds(query.at);
  fill(clock, status.end && `${second(asked ? iso(asked) : status.end)} UTC`);
  showTime();
  if (!view || view.failed) mount();
  view.refresh();
}

function showConnection(label, style, problem) {
  fill(connection, label);
  connection.className = style;
  fill(banner, problem);
  banner.hidden = !problem;
  document.body.classList.toggle("stale", Boolean(problem));
}

let lastContact = Date.now();

async function poll() {
  setTimeout(poll, await request("status", {}, SILENCE_MS).then((reply) => reply.json()).then(connected, disconnected));
}

function connected(next) {
  lastContact = Date.now();
  const live = next.mode === "live";
  connection.title = next.source;
  if (next.problem) showConnection(live ? "Disconnected" : "Out of date", "broken", next.problem);
  else if (next.loading) showConnection("Loading", "");
  else showConnection(live ? "Live" : "Recorded", live ? "live" : "");
  const before = status;
  status = next;
  if (next.revision !== before?.revision) {
    if (next.empty !== before?.empty || (next.empty && route().view === "")) view = null;
    showRun(next).catch(() => (status.revision = null));
    update();
  }
  return POLL_MS;
}

function disconnected() {
  const since = second(iso(lastContact));
  showConnection("Disconnected", "broken", `No answer from the dashboard's server since ${since} UTC. Trying again.`);
  return 2 * POLL_MS;
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("input:not([type=range]), select")) return event.key === "Escape" && main.focus();
  const entry = VIEWS[Number(event.key) - 1];
  const action = entry ? () => (location.hash = href(entry.name)) : {
    "/": () => (main.querySelector("input[type=search]") ?? search).focus(),
    p: togglePlay,
    "[": () => step(-3600),
    "]": () => step(3600),
  }[event.key];
  if (!action) return;
  event.preventDefault();
  action();
}

routing.addEventListener("change", update);
routing.addEventListener("navigate", () => {
  view = null;
  update();
  main.scrollTo(0, 0);
  main.focus();
});
addEventListener("keydown", onKey);
document.querySelector("#skip").addEventListener("click", () => main.focus());
search.form.addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = href("tracks", null, { q: search.value.trim() });
  search.value = "";
});
update();
poll();
