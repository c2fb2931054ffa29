// Forms that correct the catalogue, under the view of a track, a tracklet or a site.

import { el, fill, panel } from "../dom.js";

const MOST_LINES = 5;

const field = (label, name, attributes = {}) =>
  el("label", {}, label, el("input", { name, type: "text", autocomplete: "off", ...attributes }));
const time = (label, name) => field(label, name, { type: "datetime-local", required: "" });

// For each view: a button's text, its fields, and the edit that their values make.
const FORMS = {
  tracks: (id) => [
    ["Name", [field("New name", "name", { maxlength: 100 })], ({ name }) => ({ type: "name", track_id: id, name })],
    ["Merge", [field("Other track", "other", { required: "" }), field("Even if no orbit fits", "force", { type: "checkbox" })],
      ({ other, force }) => ({ type: "merge", track_id: id, other_id: other.trim(), force: Boolean(force) })],
  ],
  tracklets: (id) => [
    ["Detach", [], () => ({ type: "detach", tracklet_ids: [id] })],
    ["Retract", [], () => ({ type: "retract", tracklet_ids: [id] })],
  ],
  sites: (id) => [
    ["Retract", [time("From (UTC)", "start"), time("Until (UTC)", "end")], ({ start, end }) => ({ type: "retract_span", site: id, start, end })],
  ],
};

async function send(edit, reason) {
  try {
    const response = await fetch("api/edits", {
      method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ edit, reason }),
    });
    return await response.json();
  } catch {
    return { error: "The server did not answer. Look in the history whether the edit was made." };
  }
}

function editPanel(id, forms) {
  const [reason, answer] = [field("Reason", "reason", { maxlength: 500 }), el("p.note", { role: "status" })];
  const all = el("fieldset.edits", {}, reason);
  for (const [action, fields, editOf] of forms) {
    async function onsubmit(event) {
      event.preventDefault();
      const edit = editOf(Object.fromEntries(new FormData(event.target)));
      if (edit.type !== "name" && !confirm(`${action}: ${id}. The tracker will not undo this.`)) return;
      all.disabled = true;
      fill(answer, "Working…");
      const { error, lines } = await send(edit, reason.control.value.trim());
      all.disabled = false;
      fill(answer, error ? el("span.warning", {}, error) : [lines.slice(0, MOST_LINES).join(" "), lines.length > MOST_LINES && ` And ${lines.length - MOST_LINES} more.`]);
    }
    all.append(el("form", { onsubmit }, fields, el("button", {}, action)));
  }
  return panel("Correct", 12, [all, answer]);
}

/** The view, with its forms if it has any. */
export const withEdits = (view, name, id) =>
  id != null && FORMS[name] ? { ...view, nodes: [...view.nodes, editPanel(id, FORMS[name](id))] } : view;
