// Draws the panels over time, and ties them to the findings and to the map of tracks.js.
"use strict";

const charts = JSON.parse(document.getElementById("charts").textContent);
const timeline = document.getElementById("timeline");
const modeBarButtons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
const options = { responsive: true, displaylogo: false, doubleClick: "reset", modeBarButtons };
const common = { showlegend: true, font: { family: "system-ui, sans-serif", size: 12 }, hovermode: "closest" };

function mapLayout() {
  return {
    ...common, legend: { orientation: "h", y: 1.01, yanchor: "bottom" }, uirevision: 1,
    margin: { l: 70, r: 20, t: 30, b: 45 },
    xaxis: { title: { text: "x (east), m" }, zeroline: false },
    yaxis: { title: { text: "y (north), m" }, zeroline: false, scaleanchor: "x" },
  };
}

// Where a chart's axes lie in the window.
function plotArea(chart) {
  return chart.querySelector(".nsewdrag").getBoundingClientRect();
}

async function draw() {
  const view = charts.map && new TrackView(charts.map);
  const data = charts.timeline.data.flatMap((trace) => (trace.meta ? view.overTime(trace) : trace));
  const layout = { ...common, ...charts.timeline.layout, barmode: "overlay" };
  timeline.style.height = `${layout.height}px`;
  await Plotly.newPlot(timeline, data, layout, options);
  await view?.draw();
  if (charts.wind) await Plotly.newPlot("wind", charts.wind.data, mapLayout(), options);
  for (const link of document.querySelectorAll("a[data-first]")) {
    const [first, last] = [link.dataset.first, link.dataset.last].map(Number);
    const margin = Math.max(0.3 * (last - first), 3);
    link.onclick = () => {
      Plotly.relayout(timeline, { "xaxis.range": [first - margin, last + margin] });
      view?.goTo(first);
    };
  }
  document.body.dataset.drawn = "true";
}

draw();
