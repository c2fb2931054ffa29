// The one place that calls ECharts: theme, axes, legend, tooltips, and clicks that lead to a view.

import { el, fill } from "./dom.js";
import { iso, minute, number } from "./format.js";
import { init } from "./vendor/echarts/echarts.esm.min.js";

const theme = getComputedStyle(document.body);
export const colour = (name) => theme.getPropertyValue(`--${name}`).trim();

const GLYPHS = { circle: "●", triangle: "▲", diamond: "◆", rect: "■", emptyCircle: "○" };
const PALETTE = ["#56b4e9", "#f0e442", "#ff7f45", "#e8edf5", "#7a6ff0", "#2f9e8f", "#a87850"];
const SHAPES = ["circle", "triangle", "diamond", "rect"];
const CROWD = 1500; // beyond this many points, a series is drawn in one stroke
const MARGIN = { left: 68, right: 24, top: 12, bottom: 44 };
const charts = new Set();

/** A colour and a shape for the nth of several series. */
export const nthLook = (index) => ({ color: PALETTE[index % PALETTE.length], symbol: SHAPES[index % SHAPES.length] });

export function axis(name, options = {}) {
  return {
    type: "value", name, nameLocation: "middle", nameGap: 28, scale: true,
    nameTextStyle: { color: colour("muted") },
    axisLine: { show: false, onZero: false }, axisTick: { show: false },
    splitLine: { lineStyle: { color: colour("line") } },
    ...options,
    axisLabel: {
      color: colour("muted"), hideOverlap: true,
      formatter: (value) => value.toLocaleString("en", { maximumSignificantDigits: 7 }).replace("-", "−"),
      ...options.axisLabel,
    },
  };
}

export function timeAxis(options = {}) {
  const [day, time] = ["{d} {MMM}", "{HH}:{mm}"];
  const formatter = { year: "{yyyy}", month: day, day, hour: time, minute: time, second: `${time}:{ss}` };
  return axis("Time (UTC)", { type: "time", splitLine: { show: false }, axisLabel: { formatter }, ...options });
}

/** `describe(index)` gives a point's tooltip as lines, and `open(index)` the address that a click leads to. */
export function dots(name, data, { color, symbol = "circle", size = 6, opacity = 0.85, ...rest }) {
  const crowded = data.length > CROWD;
  return {
    ...(crowded ? { data: new Float32Array(data.flat()), dimensions: ["first", "second"] } : { data }),
    type: "scatter", name, color, symbol, large: crowded, largeThreshold: CROWD, progressive: 0,
    symbolSize: crowded ? Math.min(size, data.length > 4 * CROWD ? 2 : 3) : size, itemStyle: { opacity }, ...rest,
  };
}

export function line(name, data, { color, width = 2, dash = "solid", ...rest }) {
  return { type: "line", name, data, color, showSymbol: false, lineStyle: { width, type: dash }, ...rest };
}

const tip = ([first, ...rest]) => el("div", {}, el("strong", {}, first), rest.map((text) => el("div", {}, text)));

/** A tooltip for lines over time: the value of each at the pointer. */
export function valuesAtPointer(write = number) {
  const lines = (points) => points.map(({ seriesName, value }) => `${seriesName}: ${write(value[1])}`);
  return { trigger: "axis", formatter: (points) => tip([`${minute(iso(points[0].value[0]))} UTC`, ...lines(points)]) };
}

/** `square` keeps both axes equally long. With `zoom`, Ctrl and the wheel zoom, and a double click resets. */
export function chart(label, height, { square = false, zoom = false } = {}) {
  const canvas = el("div.canvas", { role: "img", "aria-label": label });
  const empty = el("p.empty", {}, "Loading…");
  const node = el("div.plot", { style: { "--height": `${height}px` } }, canvas, empty);
  const legend = el("div.legend");
  const hidden = new Set();
  let instance, option, shown;

  const observer = new ResizeObserver(() => {
    if (!instance || (instance.getWidth() === node.clientWidth && instance.getHeight() === node.clientHeight)) return;
    instance.resize();
    if (square) render();
  });

  function start() {
    instance = init(canvas);
    instance.on("click", ({ seriesIndex, dataIndex }) => {
      const address = shown[seriesIndex]?.open?.(dataIndex);
      if (address) location.hash = address;
    });
    instance.getZr().on("dblclick", () => instance.dispatchAction({ type: "dataZoom", start: 0, end: 100 }));
    // ECharts swallows the wheel even without its key, which would stop the page from scrolling.
    node.addEventListener("wheel", (event) => event.ctrlKey || event.stopPropagation(), { capture: true, passive: true });
    observer.observe(node);
    charts.add(() => {
      observer.disconnect();
      instance.dispose();
    });
  }

  function grid() {
    if (!square) return { ...MARGIN, outerBoundsMode: "none" };
    const room = node.clientWidth - MARGIN.left - MARGIN.right;
    const side = Math.min(room, node.clientHeight - MARGIN.top - MARGIN.bottom);
    return { left: MARGIN.left + (room - side) / 2, top: MARGIN.top, width: side, height: side, outerBoundsMode: "none" };
  }

  function key({ name, color, symbol, type, lineStyle }) {
    const glyph = type === "line" ? { dashed: "╍╍", dotted: "┅┅" }[lineStyle.type] ?? "━━" : GLYPHS[symbol] ?? GLYPHS.rect;
    const onclick = () => {
      if (!hidden.delete(name)) hidden.add(name);
      render();
    };
    return el("button", { "aria-pressed": String(!hidden.has(name)), onclick }, el("i", { style: { color } }, glyph), name);
  }

  function render() {
    const { series, tooltip, yAxis, ...rest } = option;
    shown = series.filter(({ name }) => !hidden.has(name));
    const named = new Map(series.filter(({ name, data, markArea }) => name && (markArea?.data ?? data).length).map((each) => [each.name, each]));
    fill(legend, [...named.values()].map(key));
    const inside = { type: "inside", filterMode: "none", zoomOnMouseWheel: "ctrl" };
    instance.setOption({
      animation: false, useUTC: true, textStyle: { fontFamily: theme.fontFamily }, grid: grid(),
      tooltip: {
        confine: true, transitionDuration: 0, backgroundColor: colour("raised"), borderColor: colour("lost"),
        textStyle: { color: colour("text"), fontSize: 12 },
        formatter: ({ seriesIndex, dataIndex }) => {
          const lines = shown[seriesIndex]?.describe?.(dataIndex);
          return lines ? tip(lines) : "";
        },
        ...tooltip,
      },
      ...(yAxis && { yAxis: { ...yAxis, nameGap: 54, nameMoveOverlap: false } }),
      ...(zoom && { dataZoom: [{ ...inside, xAxisIndex: 0 }, { ...inside, yAxisIndex: 0 }] }),
      series: shown, ...rest,
    }, { replaceMerge: "series" });
  }

  function say(text) {
    fill(empty, text);
    fill(legend);
    empty.hidden = false;
  }

  /** Draw an ECharts option, or show `emptyText` if none of its named series has data. */
  function draw(next, emptyText) {
    if (!node.isConnected) return;
    if (emptyText && !next.series.some(({ name, data }) => name && data.length)) return say(emptyText);
    empty.hidden = true;
    option = next;
    if (!instance) start();
    render();
  }
  return { node, legend, draw, say };
}

export function disposeCharts() {
  for (const dispose of charts) dispose();
  charts.clear();
}
