// Which alerts this browser has acknowledged. The server is only read, so they are kept here.

import { routing } from "./route.js";

const KEY = "stream-tracker acknowledged";
const MOST = 5000; // the oldest are forgotten

function stored() {
  try {
    return new Set(JSON.parse(localStorage.getItem(KEY)));
  } catch {
    return new Set();
  }
}

let ids = stored();

export const isAcknowledged = (alert) => ids.has(alert.alert_id);

export function acknowledge(alerts, done = true) {
  for (const { alert_id: id } of alerts) ids[done ? "add" : "delete"](id);
  try {
    localStorage.setItem(KEY, JSON.stringify([...ids].slice(-MOST)));
  } catch {
    // Storage is switched off, so they last until the page is closed.
  }
  routing.dispatchEvent(new Event("change"));
}

addEventListener("storage", ({ key }) => {
  if (key !== KEY) return;
  ids = stored();
  routing.dispatchEvent(new Event("change"));
});
