// Tables whose paging and sorting happen on the server, and stand in the address.

import { get } from "./api.js";
import { el, fill } from "./dom.js";
import { NONE, number } from "./format.js";
import { route, setQuery } from "./route.js";

export const column = (title, show, options = {}) => ({ title, show, ...options });
export const numeric = (title, key, decimals = 0, write = number) =>
  column(title, (row) => write(row[key], decimals), { key, style: "number" });

/** A column that is left out while no row shown has a value in it. */
export const optional = (shown) => ({ ...shown, optional: true });

const cell = (tag, { style }) => (style ? `${tag}.${style}` : tag);

export function table(columns, emptyText, heading = ({ title }) => title) {
  const heads = columns.map((each) => el(cell("th", each), { scope: "col" }, heading(each)));
  const body = el("tbody", { onkeydown: moveBetweenRows });
  const grid = el("table", { hidden: true }, el("thead", {}, el("tr", {}, heads)), body);
  const empty = el("p.empty", {}, "Loading…");
  function show(rows, text = emptyText) {
    const shown = columns.filter((each) => !each.optional || rows.some((row) => each.show(row) !== NONE));
    columns.forEach((each, index) => (heads[index].hidden = !shown.includes(each)));
    fill(body, rows.map((row) => el("tr", {}, shown.map((each) => el(cell("td", each), {}, each.show(row))))));
    fill(empty, text);
    grid.hidden = !rows.length;
    empty.hidden = rows.length > 0;
  }
  return { nodes: [el("div.scroll", {}, grid), empty], heads, show };
}

function moveBetweenRows(event) {
  const way = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
  const target = way && event.target.closest("tr")[way]?.querySelector("a");
  if (!target) return;
  event.preventDefault();
  target.focus();
}

/** A page of rows that the browser holds, as the API would give it. */
export const pageOf = (list, rows, { offset, limit }) => ({ total: rows.length, offset, [list]: rows.slice(offset, offset + limit) });

/** A table of one of the API's lists, or of what `fetch` gives. `pageKey` names its page in the address; `sort` makes it sortable. */
export function pagedTable(list, columns, { empty, size = 10, pageKey = "page", sort: defaultSort, path = list, fetch = (query) => get(path, query) }) {
  const sort = () => defaultSort && (route().query.sort ?? defaultSort);
  const sortBy = (key) => setQuery({ sort: sort() === key ? `-${key}` : key, [pageKey]: null });
  const heading = ({ title, key }) => (defaultSort && key ? el("button", { onclick: () => sortBy(key) }, title) : title);
  const rows = table(columns, empty, heading);
  const page = () => Math.max(1, Number.parseInt(route().query[pageKey]) || 1);
  const turn = (text, step) => el("button", { onclick: () => setQuery({ [pageKey]: page() + step }) }, text);
  const [place, previous, next] = [el("span"), turn("Previous", -1), turn("Next", 1)];
  const pager = el("div.pager", { hidden: true }, place, previous, next);

  async function load(query = {}) {
    const reply = await fetch({ ...query, sort: sort(), offset: (page() - 1) * size, limit: size });
    if (!pager.isConnected) return reply;
    const { total, offset } = reply;
    if (offset >= total && offset > 0) setQuery({ [pageKey]: Math.ceil(total / size) || null });
    rows.show(reply[list]);
    fill(place, `${number(offset + 1)}–${number(offset + reply[list].length)} of ${number(total)}`);
    previous.disabled = offset === 0;
    next.disabled = offset + size >= total;
    pager.hidden = total <= size;
    columns.forEach(({ key }, index) => {
      const order = key && { [key]: "ascending", [`-${key}`]: "descending" }[sort()];
      rows.heads[index].ariaSort = order ?? null;
    });
    return reply;
  }
  return { nodes: [...rows.nodes, pager], load };
}
