import { queryString, route } from "./route.js";

const PATIENCE_MS = 120_000; // a first prediction may have to compile

export class Refusal extends Error {}

export const resource = (kind, id, part) => `${kind}/${encodeURIComponent(id)}${part ? `/${part}` : ""}`;

export async function request(path, query = {}, patience = PATIENCE_MS) {
  const response = await fetch(`api/${path}${queryString(query)}`, { signal: AbortSignal.timeout(patience) });
  if (response.status === 401) location.reload();
  if (!response.ok) throw new Refusal((await response.json()).error);
  return response;
}

/** Ask the API, as things stood at the slider's time. */
export const get = async (path, query = {}) => (await request(path, { at: route().query.at, ...query })).json();

/** Every page of a resource that comes as columns. */
export async function getColumns(path, query = {}) {
  const first = await get(path, { ...query, limit: 50_000 });
  for (let offset = first.limit; offset < first.total; offset += first.limit) {
    const { columns } = await get(path, { ...query, offset, limit: first.limit });
    for (const name in columns) first.columns[name] = first.columns[name].concat(columns[name]);
  }
  return first;
}

/** Wrap an async job so that one runs at a time, and calls made meanwhile lead to one more run. */
export function oneAtATime(job) {
  let running = false;
  let waiting = null;
  return async (...values) => {
    waiting = values;
    if (running) return;
    running = true;
    try {
      while (waiting) {
        const next = waiting;
        waiting = null;
        await job(...next);
      }
    } finally {
      running = false;
    }
  };
}

/** Load a costly part of a view beside the rest: again only when `key` changes, and with a failure shown in place. */
export function costly(load, onFailure) {
  let loaded;
  return oneAtATime(async (...key) => {
    if (JSON.stringify(key) === loaded) return;
    try {
      await load(...key);
      loaded = JSON.stringify(key);
    } catch (error) {
      loaded = undefined;
      onFailure(error instanceof Refusal ? error.message : "The server did not answer.");
    }
  });
}
