// Draws the charts, and ties the findings and the map's slider to the time axis.
"use strict";

const charts = JSON.parse(document.getElementById("charts").textContent);
const timeline = document.getElementById("timeline");
const options = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]] };
const common = { showlegend: false, font: { family: "system-ui, sans-serif", size: 12 }, hovermode: "closest" };
const colours = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf"];

function drawTimeline() {
  const { data, layout } = charts.timeline;
  Object.assign(layout.xaxis, { title: { text: "time, s" }, showspikes: true, spikemode: "across", spikethickness: 1 });
  const margin = { l: 110, r: 20, t: 10, b: 50 };
  return Plotly.newPlot(timeline, data, { ...common, ...layout, margin, barmode: "overlay" }, options);
}

// Polylines as one trace, with a gap after each.
function joined(lines) {
  const points = lines.flatMap((line) => [...line, [null, null]]);
  return { x: points.map((point) => point[0]), y: points.map((point) => point[1]) };
}

// The 95 % ellipse of a row of x, y, z and the covariance xx, xy, yy.
function ellipse([x, y, , xx, xy, yy]) {
  const a = Math.sqrt(xx) || 1e-9;
  const b = xy / a;
  const c = Math.sqrt(Math.max(yy - b * b, 0));
  return Array.from({ length: 25 }, (_, step) => {
    const [u, v] = [Math.cos, Math.sin].map((part) => 2.448 * part((step * Math.PI) / 12));
    return [x + a * u, y + b * u + c * v];
  });
}

function paths(frames) {
  const byId = new Map();
  for (const frame of frames) {
    frame.ids.forEach((id, row) => byId.set(id, byId.get(id) ?? []).get(id).push(frame.tracks[row]));
  }
  return colours.map((color, index) => ({
    ...joined([...byId].filter(([id]) => id % colours.length === index).map(([, path]) => path)),
    mode: "lines", line: { color, width: 1 }, opacity: 0.5, hoverinfo: "skip", showlegend: false,
  }));
}

function moment(frame, truth) {
  const column = (rows, index) => rows.map((row) => row[index]);
  const points = (rows, first = 0) => ({ x: column(rows, first), y: column(rows, first + 1), mode: "markers" });
  const nearest = truth.reduce((best, [time]) => (Math.abs(time - frame.time) < Math.abs(best - frame.time) ? time : best), Infinity);
  return [
    { ...joined(frame.rays.map(([x, y, toX, toY]) => [[x, y], [toX, toY]])), name: "bearings", mode: "lines",
      line: { color: "#bbb", width: 1 }, hoverinfo: "skip" },
    { ...points(frame.points), name: "plots", marker: { color: "#555", size: 5, symbol: "x" } },
    { ...points(truth.filter(([time]) => time === nearest), 1), name: "truth now",
      marker: { color: "black", size: 11, symbol: "circle-open" } },
    { ...joined(frame.tracks.map(ellipse)), name: "95 % regions", mode: "lines", line: { color: "#222", width: 1 },
      hoverinfo: "skip" },
    { ...points(frame.tracks), name: "tracks", mode: "markers+text", text: frame.ids.map(String), cliponaxis: false,
      textposition: "top right", customdata: column(frame.tracks, 2),
      marker: { size: 8, color: frame.ids.map((id) => colours[id % colours.length]) },
      hovertemplate: "track %{text}<br>x %{x}, y %{y}, z %{customdata}<extra></extra>" },
    { ...points(frame.sensors, 1), name: "sensors", mode: "markers+text", text: column(frame.sensors, 0),
      textposition: "bottom center", cliponaxis: false, marker: { color: "black", size: 10, symbol: "triangle-up" } },
  ];
}

function mapLayout() {
  return {
    ...common, height: 620, showlegend: true, legend: { orientation: "h", y: 1.06 }, uirevision: 1,
    margin: { l: 70, r: 40, t: 30, b: 50 },
    xaxis: { title: { text: "x (east), m" } }, yaxis: { title: { text: "y (north), m" }, scaleanchor: "x" },
  };
}

function drawMap({ frames, truth }) {
  const [map, slider, clock] = ["map", "slider", "clock"].map((id) => document.getElementById(id));
  const still = [
    { x: truth.map((row) => row[1]), y: truth.map((row) => row[2]), name: "truth", mode: "markers",
      marker: { color: "#ccc", size: 3 }, hoverinfo: "skip" },
    ...paths(frames),
  ];
  const layout = mapLayout();
  const show = () => {
    const frame = frames[slider.value];
    clock.textContent = `${frame.time.toFixed(1)} s`;
    return Plotly.react(map, [...still, ...moment(frame, truth)], layout, options).then(() => frame);
  };
  const mark = ({ time }) =>
    Plotly.relayout(timeline, { shapes: [{ type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1, line: { width: 1 } }] });
  slider.max = frames.length - 1;
  slider.value = frames.reduce((best, frame, index) => (frame.ids.length >= frames[best].ids.length ? index : best), 0);
  slider.oninput = show;
  slider.onchange = () => show().then(mark);
  // The view is fitted once, so that it stands still while the slider moves.
  show().then(() => (layout.xaxis.autorange = layout.yaxis.autorange = false));
  return (time) => {
    const index = frames.findIndex((frame) => frame.time >= time);
    slider.value = index < 0 ? slider.max : index;
    slider.onchange();
  };
}

drawTimeline().then(() => {
  const goTo = charts.map ? drawMap(charts.map) : () => {};
  if (charts.wind) Plotly.newPlot("wind", charts.wind.data, mapLayout(), options);
  timeline.on("plotly_click", ({ points }) => goTo(points[0].base ?? points[0].x));
  for (const link of document.querySelectorAll("a[data-first]")) {
    const [first, last] = [link.dataset.first, link.dataset.last].map(Number);
    const margin = Math.max(0.3 * (last - first), 3);
    link.onclick = () => {
      Plotly.relayout(timeline, { "xaxis.range": [first - margin, last + margin] });
      goTo(first);
    };
  }
  document.body.dataset.drawn = "true";
});
