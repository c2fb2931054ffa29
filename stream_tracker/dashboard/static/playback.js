// The time slider of a recorded run. It only changes `at` in the address.

import { request } from "./api.js";
import { el, fill } from "./dom.js";
import { iso, milliseconds, minute } from "./format.js";
import { route, setQuery } from "./route.js";

const TICK_MS = 200;
const STEP_MS = 60_000;
const [bar, play, speed, slider, marks, first, last, toEnd] =
  ["playback", "play", "speed", "slider", "marks", "first", "last", "to-end"].map((id) => document.getElementById(id));
let player = null;
let pending = null;

function seek(time) {
  const atEnd = time >= Number(slider.max);
  if (atEnd) pause();
  setQuery({ at: atEnd ? null : iso(time) });
}

function pause() {
  clearInterval(player);
  player = null;
  fill(play, "Play");
}

export function togglePlay() {
  if (player || bar.hidden) return pause();
  if (!route().query.at) seek(Number(slider.min));
  fill(play, "Pause");
  player = setInterval(() => seek(slider.valueAsNumber + TICK_MS * speed.value), TICK_MS);
}

export function step(seconds) {
  if (!bar.hidden) seek(Math.max(Number(slider.min), slider.valueAsNumber + 1000 * seconds));
}

export function showTime() {
  if (pending) return;
  const { at } = route().query;
  slider.value = (at && milliseconds(at)) || slider.max;
  slider.ariaValueText = `${minute(iso(slider.valueAsNumber))} UTC`;
  toEnd.disabled = !at;
}

export async function showRun({ mode, start, end }) {
  bar.hidden = mode !== "recorded" || !end;
  if (bar.hidden) return;
  const [from, to] = [Math.floor(milliseconds(start) / STEP_MS) * STEP_MS, Math.ceil(milliseconds(end) / STEP_MS) * STEP_MS];
  Object.assign(slider, { min: from, max: to, step: STEP_MS });
  fill(first, minute(start));
  fill(last, minute(end));
  showTime();
  const { alerts } = await (await request("alerts", { limit: 300 })).json();
  const place = (time) => ({ left: `${(100 * (milliseconds(time) - from)) / (to - from)}%` });
  fill(marks, alerts.filter(({ time }) => time).map(({ level, time }) => el(`i.${level}`, { style: place(time) })));
}

play.addEventListener("click", togglePlay);
toEnd.addEventListener("click", () => seek(Infinity));
// Browsers limit how often the address may change, and a drag would pass that limit.
slider.addEventListener("input", () => {
  pending ??= setTimeout(() => {
    pending = null;
    seek(slider.valueAsNumber);
  }, TICK_MS / 2);
});
