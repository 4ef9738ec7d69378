// Draws the runs over each other. A click on a run's name hides it in every chart.
"use strict";

const { runs, map, panels } = JSON.parse(document.getElementById("charts").textContent);
const options = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]] };
const font = { family: "system-ui, sans-serif", size: 12 };
const [MAP, PANEL, GAP] = [620, 170, 36]; // pixels
const difference = document.getElementById("difference");
const hidden = new Set();

// Earlier runs are wider and lie below, so that runs which agree can all be seen.
function traces(lines) {
  const named = new Set();
  return lines.map(({ run, x, y, ids, steps, yaxis }) => {
    const { name, color, dash } = runs[run];
    const showlegend = !named.has(run);
    named.add(run);
    const width = 1.2 + (1.8 * (runs.length - 1 - run)) / Math.max(runs.length - 1, 1);
    return {
      x, y, yaxis, name, showlegend, meta: run, legendrank: run + 1, legendgroup: String(run), mode: "lines", text: ids,
      visible: hidden.has(run) ? "legendonly" : true, line: { color, dash, width, shape: steps ? "hv" : "linear" },
      hovertemplate: `%{fullData.name}${ids ? ", track %{text}" : ""}<br>%{x}, %{y}<extra></extra>`,
    };
  });
}

function layout(height, axes) {
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemdoubleclick: false };
  return { font, height, legend, showlegend: true, hovermode: "closest", margin: { l: 70, r: 20, t: 40, b: 50 }, ...axes };
}

function drawMap() {
  const axes = { xaxis: { title: { text: "x, m" } }, yaxis: { title: { text: "y, m" }, scaleanchor: "x" }, uirevision: 1 };
  document.getElementById("map").style.height = `${MAP}px`;
  return Plotly.react("map", traces(map), layout(MAP, axes), options);
}

function differences() {
  return panels
    .map(({ title, lines }) => ({
      title: `${title}, less that of ${runs[0].name}`,
      lines: lines.filter((line) => line.difference).map((line) => ({ ...line, y: line.difference })),
    }))
    .filter(({ lines }) => lines.length);
}

function drawTimeline() {
  const shown = difference?.checked ? differences() : panels;
  const height = shown.length * (PANEL + GAP);
  const suffix = (index) => (index ? index + 1 : "");
  const axes = { xaxis: { title: { text: "time, s" }, anchor: `y${suffix(shown.length - 1)}`, uirevision: 1 } };
  axes.annotations = shown.map(({ title }, index) => {
    const top = 1 - (index * (PANEL + GAP) + GAP) / height;
    axes[`yaxis${suffix(index)}`] = { domain: [Math.max(top - PANEL / height, 0), top] };
    return { text: title, x: 0, y: top, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false };
  });
  const lines = shown.flatMap((panel, index) => panel.lines.map((line) => ({ ...line, yaxis: `y${suffix(index)}` })));
  document.getElementById("timeline").style.height = `${height + 90}px`;
  return Plotly.react("timeline", traces(lines), layout(height + 90, axes), options);
}

function draw() {
  return Promise.all([...(map.length ? [drawMap()] : []), ...(panels.length ? [drawTimeline()] : [])]);
}

draw().then((charts) => {
  for (const chart of charts) {
    chart.on("plotly_legendclick", ({ data, curveNumber }) => {
      const run = data[curveNumber].meta;
      if (!hidden.delete(run)) hidden.add(run);
      draw();
      return false;
    });
  }
  if (difference) difference.onchange = drawTimeline;
  document.body.dataset.drawn = "true";
});
