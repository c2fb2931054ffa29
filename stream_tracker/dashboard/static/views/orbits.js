import { getColumns } from "../api.js";
import { axis, chart, colour, line } from "../chart.js";
import { fill, note, panel } from "../dom.js";
import { number, plural } from "../format.js";
import { beltChart, sitePicker, skyOption, trackDots } from "./parts.js";

const EARTH_RADIUS = 6.378; // thousands of km
const BELT_RADIUS = 42.164;

const circle = (radius) =>
  Array.from({ length: 121 }, (_, step) => [radius * Math.cos((step * Math.PI) / 60), radius * Math.sin((step * Math.PI) / 60)]);

function drawFromAbove(plot, columns) {
  const { x_km: x, y_km: y, regime } = columns;
  const furthest = x.reduce((most, _, row) => Math.max(most, Math.abs(x[row]), Math.abs(y[row])), 0) / 1000;
  const reach = Math.max(50, 10 * Math.ceil(furthest / 10));
  const scale = { min: -reach, max: reach, splitNumber: 5, splitLine: { show: false } };
  plot.draw({
    xAxis: axis("GCRF x (1000 km)", scale), yAxis: axis("GCRF y (1000 km)", scale),
    series: [
      line("", circle(EARTH_RADIUS), { color: "#27405f", width: 0, areaStyle: { opacity: 1 }, silent: true, z: 1 }),
      line("", circle(BELT_RADIUS), { color: colour("lost"), width: 1, dash: "dotted", silent: true, z: 1 }),
      ...trackDots(columns, (row) => x[row] != null && [x[row] / 1000, y[row] / 1000], (row) => [regime[row].toUpperCase()], 4),
    ],
  }, "There is no track at this time.");
}

function drawShapes(plot, columns) {
  const { semi_major_axis_km: size, eccentricity } = columns;
  const describe = (row) => [`Semi-major axis ${number(size[row])} km`, `Eccentricity ${number(eccentricity[row], 4)}`];
  plot.draw({
    xAxis: axis("Semi-major axis (km)", { splitNumber: 3 }), yAxis: axis("Eccentricity (0 is a circle)", { min: 0 }),
    series: trackDots(columns, (row) => [size[row], eccentricity[row]], describe, 4),
  }, "There is no track at this time.");
}

function drawSky(plot, columns) {
  const { azimuth_deg: azimuth, elevation_deg: elevation } = columns;
  const describe = (row) => [`Azimuth ${number(azimuth[row], 1)}°`, `Elevation ${number(elevation[row], 1)}°`];
  const series = trackDots(columns, (row) => elevation[row] > 0 && [90 - elevation[row], azimuth[row]], describe, 5);
  plot.draw(skyOption(series), "No track is above this site's horizon.");
}

export function orbits() {
  const belt = beltChart(250);
  const above = chart("All tracks, seen from above the north pole", 330, { square: true, zoom: true });
  const shapes = chart("All tracks by semi-major axis and eccentricity", 330, { zoom: true });
  const sky = chart("The sky from a site, by azimuth and elevation", 330);
  const picker = sitePicker();
  const skyNote = note();

  async function refresh() {
    const site = await picker.load();
    const { columns, sun_elevation_deg: sun } = await getColumns("positions", { site });
    belt.show(columns);
    drawFromAbove(above, columns);
    drawShapes(shapes, columns);
    if (!site) return sky.say("No site is on the ground.");
    drawSky(sky, columns);
    const risen = plural(columns.elevation_deg.filter((angle) => angle > 0).length, "track");
    fill(skyNote, sun != null && `Azimuth around, elevation inward. ${risen} up; Sun at ${number(sun)}°.`);
  }

  return {
    nodes: [
      panel("Geostationary belt", 12, belt.node, belt.legend),
      panel("All orbits, from the north", 4, [above.node, note("The dotted ring is the geostationary radius.")]),
      panel("All orbits, by size and shape", 4, [shapes.node, note("Ctrl and the wheel zoom; a double click resets.")]),
      panel("Sky from a site", 4, [sky.node, skyNote], picker.node),
    ],
    refresh,
  };
}
