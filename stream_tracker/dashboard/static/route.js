// The address holds all that a view shows: #/view/id?name=value. `at` is the slider's time, and follows every link.

export const routing = new EventTarget();

export function route() {
  const [, path, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  const [view, id] = path.split("/");
  return { path, view, id: id ? decoded(id) : null, query: Object.fromEntries(new URLSearchParams(query)) };
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function queryString(query) {
  const text = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== "")));
  return text && `?${text.replaceAll("%3A", ":")}`;
}

export function href(view, id = null, query = {}) {
  return `#/${view}${id == null ? "" : `/${encodeURIComponent(id)}`}${queryString({ at: route().query.at, ...query })}`;
}

/** Change parameters of the present view, without a new entry in the browser's history. */
export function setQuery(changes) {
  const { path, query } = route();
  history.replaceState(null, "", `#/${path}${queryString({ ...query, ...changes })}`);
  routing.dispatchEvent(new Event("change"));
}

addEventListener("hashchange", () => routing.dispatchEvent(new Event("navigate")));
