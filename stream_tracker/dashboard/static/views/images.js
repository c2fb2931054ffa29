// A track's charts of its images: residuals, longitude and magnitudes.

import { costly, get, resource } from "../api.js";
import { axis, chart, colour, dots, timeAxis } from "../chart.js";
import { note, panel } from "../dom.js";
import { milliseconds, number, second } from "../format.js";
import { href } from "../route.js";
import { drawResiduals } from "./parts.js";

const manoeuvreBands = (windows) => dots("Manoeuvre", [], {
  color: colour("lost"), symbol: "rect",
  markArea: {
    silent: true, itemStyle: { color: colour("lost"), opacity: 0.3 },
    data: windows.map(([from, to]) => [{ xAxis: milliseconds(from) }, { xAxis: milliseconds(to) }]),
  },
});

const overTime = (name, images, value, look, detail) => dots(name, images.map((each) => [milliseconds(each.time), value(each)]), {
  size: 5, ...look,
  describe: (index) => [images[index].tracklet_id, second(images[index].time), ...detail(images[index])],
  open: (index) => href("tracklets", images[index].tracklet_id),
});

function drawLongitudes(plot, images, bands) {
  let last = images[0]?.longitude_deg;
  // An object that drifts across 180° goes on beyond it.
  const unwrapped = ({ longitude_deg: angle }) => (last = angle + 360 * Math.round((last - angle) / 360));
  const series = overTime("Longitude", images, unwrapped, { color: colour("confirmed") }, (each) => [`${number(each.longitude_deg, 3)}° E`]);
  plot.draw({ xAxis: timeAxis({ boundaryGap: ["3%", "3%"] }), yAxis: axis("Longitude (° east)", { splitNumber: 4 }), series: [series, bands] }, "Its images are no longer kept.");
}

function drawMagnitudes(plot, images) {
  const detail = (each) => [`Magnitude ${number(each.mag, 2)}, standard ${number(each.standard_magnitude, 2)}`, `Phase angle ${number(each.phase_angle_deg)}°`];
  plot.draw({
    xAxis: timeAxis({ boundaryGap: ["3%", "3%"] }), yAxis: axis("Brightness (mag)", { inverse: true, splitNumber: 4 }),
    series: [
      overTime("As reported", images, (each) => each.mag, { color: colour("confirmed") }, detail),
      overTime("Standard", images.filter((each) => each.standard_magnitude != null), (each) => each.standard_magnitude, { color: colour("tentative"), symbol: "triangle" }, detail),
    ],
  }, "Its images have no magnitudes.");
}

export function imageCharts(id) {
  const [east, north] = ["east", "north"].map((direction) => chart(`Each image's residual to the ${direction}, by site`, 190));
  const [longitude, magnitudes] = [chart("Longitude over time", 190), chart("Magnitudes over time", 190)];
  const load = costly(async (windows, siteNames, regime) => {
    const { images } = await get(resource("tracks", id, "images"));
    const bands = manoeuvreBands(windows);
    drawResiduals(east, images, "east", siteNames, [bands], "Its images are no longer kept.");
    drawResiduals(north, images, "north", siteNames, [bands], "Its images are no longer kept.");
    if (regime === "geo") drawLongitudes(longitude, images, bands);
    else longitude.say("Only an object near the geostationary belt keeps a longitude.");
    drawMagnitudes(magnitudes, images.filter((each) => each.mag != null));
  }, (text) => [east, north, longitude, magnitudes].forEach((plot) => plot.say(text)));
  return {
    load,
    nodes: [
      panel("Residuals by image: east", 6, east.node, east.legend),
      panel("Residuals by image: north", 6, north.node, north.legend),
      panel("Longitude over time", 6, [longitude.node, note("Below the fitted orbit, at each image.")]),
      panel("Magnitudes", 6, [magnitudes.node, note("Standard is at 1,000 km and a phase angle of 90°, for images in full sunlight.")], magnitudes.legend),
    ],
  };
}
