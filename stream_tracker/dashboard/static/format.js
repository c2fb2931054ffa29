// How numbers, times and names are written.

import { el } from "./dom.js";
import { href } from "./route.js";

export const NONE = "–";
const formats = [];

export function number(value, decimals = 0) {
  if (value == null) return NONE;
  formats[decimals] ??= new Intl.NumberFormat("en", {
    minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative",
  });
  return formats[decimals].format(value).replace("-", "−");
}

export const signed = (value, decimals) => (value >= 0.5 * 10 ** -decimals ? "+" : "") + number(value, decimals);
/** About three figures, for sizes that span decades. */
export const rough = (value) => number(value, value ? Math.min(6, Math.max(0, 2 - Math.floor(Math.log10(Math.abs(value))))) : 0);
export const percent = (share) => (share == null ? NONE : `${number(100 * share, 1)}%`);
export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

export const second = (time) => (time ? time.slice(0, 19).replace("T", " ") : NONE);
export const minute = (time) => second(time).slice(0, 16);
export const milliseconds = (time) => Date.parse(time.replace(/:60(\.\d+)?Z$/, ":59.999Z")); // Date has no leap seconds
export const iso = (ms) => `${new Date(ms).toISOString().slice(0, 19)}Z`;

export function duration(seconds) {
  if (seconds == null) return NONE;
  if (seconds < 90) return `${number(seconds)} s`;
  if (seconds < 5400) return `${number(seconds / 60)} min`;
  return seconds < 172_800 ? `${number(seconds / 3600, 1)} h` : `${number(seconds / 86_400, 1)} days`;
}

export const objectName = (track) => (track.name == null ? track.label : `${track.name}${track.name_provisional ? "?" : ""}`);
export const link = (view, id) => (id == null ? NONE : el("a", { href: href(view, id) }, id));
export const status = (name) => el(`span.status.${name}`, {}, name === "cluster" ? "In a cloud" : words(name));
export const level = (name, text) => el(`span.sign.${name}`, {}, text);
