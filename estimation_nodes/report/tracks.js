// A tracker's map, in plan or in 3-D, with its slider and its table. One track can be selected in all of them.
"use strict";

const colours = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf"];
const colourOf = (name) => colours[name % colours.length];
const column = (rows, index) => rows.map((row) => row[index]);
const faded = 0.15;
const crowd = 20; // tracks, from which paths are paler and bearings are hidden at first
const doubleClick = 300; // ms, as Plotly has it
const longestPlay = 60; // s, at the pace that is chosen at first
const [mostLabels, mostSolidLabels] = [40, 8]; // in 3-D it is not known which have room

// Polylines as one trace, with a gap after each.
function joined(lines) {
  const points = lines.flatMap((line) => [...line, [null, null]]);
  return { x: column(points, 0), y: column(points, 1) };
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

// One trace of these tracks. `axes` gives the column of a track that goes on each axis.
function traceOf(tracks, axes) {
  const gather = (values) => tracks.flatMap((track) => [...values(track), null]);
  const columns = Object.entries(axes).map(([axis, name]) => [axis, gather((track) => track[name])]);
  return {
    ...Object.fromEntries(columns), customdata: gather((track) => track[axes.x].map(() => track.name)),
    mode: "lines", showlegend: false,
  };
}

// Places labels one by one. Each is given back only if it has room among the tracks' points and the labels before it.
function labeller(toPixels, points) {
  const taken = points.map(toPixels).map(([x, y]) => [x - 4, y - 4, x + 4, y + 4]);
  const overlap = (one, other) => one[0] < other[2] && other[0] < one[2] && one[1] < other[3] && other[1] < one[3];
  let count = 0;
  return (text, point, { below = false, always = false } = {}) => {
    const [x, y, isInView] = toPixels(point);
    const width = 8 * text.length + 8;
    // A track's box holds its own point, so that neither of two tracks close together is labelled.
    const box = below ? [x - width / 2, y, x + width / 2, y + 24] : [x - 5, y - 24, x + 6 + width, y + 5];
    const isFree = taken.filter((other) => overlap(box, other)).length <= (below ? 0 : 1);
    if (!always && !(isInView && isFree && count < mostLabels)) return "";
    taken.push(box);
    count += 1;
    return text;
  };
}

function hasWebGl() {
  return Boolean(document.createElement("canvas").getContext("webgl"));
}

// A click on a heading sorts by that column, and a second one reverses the order.
function makeSortable(headings, rows) {
  [...headings.cells].forEach((heading, index) => {
    const value = (row) => parseFloat(row.cells[index].textContent.replaceAll(",", ""));
    onActivate(heading, () => {
      const sign = heading.getAttribute("aria-sort") === "descending" ? 1 : -1;
      for (const other of headings.cells) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const order = (a, b) => isNaN(value(a)) - isNaN(value(b)) || sign * (value(a) - value(b)) || 0;
      headings.after(...[...rows].sort(order));
    });
  });
}

// For a click on a point, unless it is half of the double click that ends a zoom.
function onClick(chart, act) {
  let timer;
  chart.on("plotly_doubleclick", () => clearTimeout(timer));
  chart.on("plotly_click", ({ points: [point], event }) => {
    clearTimeout(timer);
    if (!(event?.detail > 1)) timer = setTimeout(() => act(point), doubleClick);
  });
}

function onActivate(element, act) {
  element.tabIndex = 0;
  element.onclick = act;
  element.onkeydown = ({ key }) => key === "Enter" && act();
}

class TrackView {
  constructor({ frames, tracks, truth, has_heights }) {
    Object.assign(this, { frames, tracks, truth, upward: has_heights ? "z" : "t" });
    for (const id of ["map", "slider", "clock", "play", "pace", "view", "cursor"]) {
      this[id] = document.getElementById(id);
    }
    this.rows = [...document.querySelectorAll("#tracks tr")];
    this.headings = this.rows.shift();
    this.layout = mapLayout();
    this.selected = null;
    this.isSolid = false;
    this.isCrowded = tracks.length >= crowd;
    // Seconds of play to each frame. They rise even where the recording's clock went back.
    let total = 0;
    this.elapsed = frames.map(({ time }, index) => (total += Math.max(time - (frames[index - 1]?.time ?? time), 0)));
  }

  get frame() {
    return this.frames[this.slider.value];
  }

  // A trace for each colour, as one for each track would be slow, and then one for the selected track.
  lines(axes, opacity) {
    const all = colours.map((color) => ({
      ...traceOf(this.tracks.filter((track) => colourOf(track.name) === color), axes),
      line: { color, width: 1.2 }, opacity: this.selected ? faded : opacity,
    }));
    const own = traceOf(this.selected ? [this.selected] : [], axes);
    const style = { color: colourOf(this.selected?.name ?? "0"), width: 3.5 };
    const mode = own.x.length < 30 ? "lines+markers" : "lines";
    return [...all, { ...own, name: "selected", mode, line: style, marker: { color: style.color, size: 5 } }];
  }

  // The lines that stand for one of the timeline's placeholders.
  overTime({ meta, xaxis, yaxis }) {
    const axes = { x: meta === "error" ? "error_t" : "t", y: meta };
    const unit = meta === "speed" ? "m/s" : "m";
    const hovertemplate = `track %{customdata} at %{x:.1f} s: %{y:,.4~r} ${unit}<extra></extra>`;
    return this.lines(axes, this.isCrowded ? 0.6 : 1).map((trace) => ({ ...trace, meta, xaxis, yaxis, hovertemplate }));
  }

  // What does not change with the slider.
  paths() {
    const axes = { x: "x", y: "y", ...(this.isSolid && { z: this.upward }) };
    const truth = Object.fromEntries(Object.entries(axes).map(([axis, name]) => [axis, this.truth[name]]));
    const line = this.isCrowded ? { color: "#e8e8e8", width: 1.5 } : { color: "#ddd", width: 4 };
    const traces = this.lines(axes, this.isCrowded && !this.isSolid ? 0.35 : 0.9);
    for (const trace of traces) {
      trace.hovertemplate = "track %{customdata}<extra></extra>";
      if (this.isSolid) trace.line.width *= 2.5;
    }
    return [{ ...truth, name: "truth", mode: "lines", line, hoverinfo: "skip" }, ...traces];
  }

  labels() {
    const { names, tracks, sensors } = this.frame;
    const isSelected = (name) => name === this.selected?.name;
    const areFew = names.length <= mostSolidLabels;
    if (this.isSolid) return [names.map((name) => (areFew || isSelected(name) ? name : "")), []];
    const [[left, right], [bottom, top], area] = [this.layout.xaxis.range, this.layout.yaxis.range, plotArea(this.map)];
    const toPixels = ([x, y]) => {
      const [across, down] = [(x - left) / (right - left), (top - y) / (top - bottom)];
      return [across * area.width, down * area.height, Math.min(across, down) >= 0 && Math.max(across, down) <= 1];
    };
    const place = labeller(toPixels, tracks);
    const own = names.findIndex(isSelected);
    if (own >= 0) place(names[own], tracks[own], { always: true });
    const ofSensors = sensors.map(([name, ...point]) => place(name, point, { below: true }));
    return [names.map((name, row) => (row === own ? "" : place(name, tracks[row]))), ofSensors];
  }

  // The selected track's name, at its place now; or at its start, while it does not exist.
  tag() {
    const { name, x, y } = this.selected;
    const place = this.frame.tracks[this.frame.names.indexOf(name)] ?? [x[0], y[0]];
    const style = { ax: 35, ay: -30, bgcolor: "white", bordercolor: "#222" };
    return { text: `<b>track ${name}</b>`, x: place[0], y: place[1], ...style };
  }

  moment() {
    const { time, names, tracks, points, rays, truth, sensors } = this.frame;
    const marks = (rows, name, marker) => ({
      x: column(rows, 0), y: column(rows, 1), mode: "markers", name, marker,
      ...(this.isSolid && { z: rows.map((row) => (this.upward === "z" ? row[2] : time)) }),
    });
    const sensorPlaces = sensors.map((row) => row.slice(1));
    const scale = this.isSolid ? 0.5 : 1;
    const [trackLabels, sensorLabels] = this.labels();
    // On hover Plotly prefers a path to any marker over 6 pixels, so the dots get their size from an outline.
    const dots = { size: 6, color: names.map(colourOf), line: { color: names.map(colourOf), width: 3 } };
    const flat = [
      { ...joined(rays.map(([x, y, toX, toY]) => [[x, y], [toX, toY]])), name: "bearings",
        line: { color: "#ccc", width: 1 }, visible: this.isCrowded ? "legendonly" : true },
      { ...joined(tracks.map(ellipse)), name: "95 % regions", line: { color: "#222", width: 1 } },
      marks(points, "plots", { color: "#777", size: 5, symbol: "x" }),
    ].map((trace) => ({ mode: "lines", hoverinfo: "skip", ...trace }));
    return [
      ...(this.isSolid ? [] : flat),
      { ...marks(truth, "truth now", { color: "#666", size: 12 * scale, symbol: "circle-open" }), hoverinfo: "skip" },
      { ...marks(tracks, "tracks", dots), mode: "markers+text",
        text: trackLabels, textposition: "top right", customdata: names,
        hovertemplate: "track %{customdata}<br>x %{x:,.1f} m, y %{y:,.1f} m<extra></extra>" },
      { ...marks(sensorPlaces, "sensors", { color: "black", size: 10 * scale, symbol: "diamond" }),
        mode: "markers+text", text: sensorLabels, textposition: "bottom center", hovertext: column(sensors, 0),
        hoverinfo: "text" },
    ];
  }

  // A range of x, y, z or t that holds the paths and the sensors; with no track, the plots and the rays too.
  rangeOf(name, least = 1) {
    const index = "xyz".indexOf(name);
    const own = ({ time, sensors, points, rays }) => index < 0 ? [time] : [
      ...column(sensors, index + 1),
      ...(this.tracks.length ? [] : [...column(points, index), ...column(rays, index + 2)]),
    ];
    const values = [...this.tracks.flatMap((track) => track[name]), ...this.truth[name], ...this.frames.flatMap(own)];
    const known = values.filter(Number.isFinite);
    const [low, high] = [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b), known[0] ?? 0));
    const half = Math.max(1.15 * (high - low), least) / 2;
    return [(low + high) / 2 - half, (low + high) / 2 + half];
  }

  // East and north have one scale. The third axis has its own, as heights are mostly small beside distances.
  scene() {
    const titles = { x: "x (east), m", y: "y (north), m", z: "z (up), m", t: "time, s" };
    const width = Math.max(...["x", "y"].map((name) => this.rangeOf(name).reduce((low, high) => high - low)));
    const [xaxis, yaxis, zaxis] = ["x", "y", this.upward].map((name, index) => (
      { title: { text: titles[name] }, range: this.rangeOf(name, index < 2 ? width : 1) }));
    const camera = { eye: { x: 0.7, y: -1.7, z: 0.9 }, center: { x: 0, y: 0, z: -0.2 } };
    return { xaxis, yaxis, zaxis, camera, aspectmode: "manual", aspectratio: { x: 1.3, y: 1.3, z: 0.6 } };
  }

  async show() {
    this.clock.textContent = `${this.frame.time.toFixed(1)} s`;
    this.moveCursor();
    // Plotly keeps what the user has hidden by the uid.
    const withUid = (trace) => ({ ...trace, uid: trace.name?.replace(/\W/g, "") });
    const traces = [...this.still, ...this.moment()].map(withUid);
    this.layout.annotations = this.selected ? [this.tag()] : [];
    if (!this.isSolid) return Plotly.react(this.map, traces, this.layout, options);
    const solid = traces.map((trace) => ({ ...trace, type: "scatter3d" }));
    return Plotly.react(this.map, solid, this.solidLayout, { responsive: true, displaylogo: false, scrollZoom: false });
  }

  // The cursor is no part of the chart, which is too slow to draw again for every frame.
  moveCursor() {
    const [[first, last], area] = [timeline.layout.xaxis.range, plotArea(timeline)];
    const share = (this.frame.time - first) / (last - first);
    this.cursor.hidden = share < 0 || share > 1;
    this.cursor.style.left = `${area.left - timeline.getBoundingClientRect().left + share * area.width}px`;
  }

  seek(time) {
    const gaps = this.frames.map((frame) => Math.abs(frame.time - time));
    this.slider.value = gaps.indexOf(Math.min(...gaps));
  }

  goTo(time) {
    this.seek(time);
    return this.show();
  }

  // A track that is selected already is let go. Without a `time`, the slider moves only to find the track.
  async select(name, time) {
    this.selected = (name !== this.selected?.name && this.tracks.find((track) => track.name === name)) || null;
    for (const row of this.rows) {
      const isOwn = row.cells[0].textContent === this.selected?.name;
      row.classList.toggle("selected", isOwn);
      if (isOwn) this.reveal(row);
    }
    const data = charts.timeline.data.flatMap((trace) => (trace.meta ? this.overTime(trace) : trace));
    Plotly.react(timeline, data, timeline.layout, options);
    this.still = this.paths();
    if (time !== undefined) this.seek(time);
    else if (this.selected && !this.frame.names.includes(name)) {
      const first = this.frames.findIndex((frame) => frame.names.includes(name));
      if (first < 0) this.seek(this.selected.t[0]);
      else this.slider.value = first;
    }
    await this.show();
    if (this.selected && !this.isSolid) await this.panTo(this.tag());
  }

  // The map moves only if the place is out of view.
  panTo(place) {
    const moves = ["x", "y"].flatMap((name) => {
      const [low, high] = this.layout[`${name}axis`].range;
      const shift = place[name] - (low + high) / 2;
      return low < place[name] && place[name] < high ? [] : [[`${name}axis.range`, [low + shift, high + shift]]];
    });
    return moves.length && Plotly.relayout(this.map, Object.fromEntries(moves));
  }

  // Scrolls the table, and not the page.
  reveal(row) {
    const box = document.getElementById("tracks");
    const top = row.offsetTop - this.headings.offsetHeight;
    box.scrollTop = Math.min(top, Math.max(box.scrollTop, row.offsetTop + row.offsetHeight - box.clientHeight));
  }

  // It keeps pace with the clock by leaving out frames, and begins again at the end.
  async togglePlay() {
    const turn = (this.playing = this.playing ? null : Symbol());
    this.play.textContent = turn ? "Pause" : "Play";
    let [position, shown, then] = [0, -1, performance.now()];
    while (turn && this.playing === turn) {
      const now = performance.now();
      if (shown !== Number(this.slider.value)) position = this.elapsed[this.slider.value];
      position = shown === this.frames.length - 1 ? 0 : position + ((now - then) / 1000) * this.pace.value;
      const next = this.elapsed.findIndex((elapsed) => elapsed > position);
      [shown, then] = [(next < 0 ? this.frames.length : next) - 1, now];
      if (shown !== Number(this.slider.value)) {
        this.slider.value = shown;
        await this.show();
      }
      await new Promise((done) => setTimeout(done, 20));
    }
  }

  async toggleView() {
    this.isSolid = !this.isSolid;
    this.solidLayout ??= { ...mapLayout(), margin: { l: 0, r: 0, t: 30, b: 0 }, scene: this.scene() };
    this.view.textContent = this.isSolid ? "Plan view" : "3-D view";
    this.still = this.paths();
    if (!this.isSolid) await Plotly.react(this.map, this.still, this.layout, options);
    return this.show();
  }

  connectControls() {
    const paces = [0.25, 1, 2, 5, 10, 30, 100, 1000];
    this.pace.append(...paces.map((pace) => new Option(`${pace} ×`, pace)));
    this.pace.value = paces.slice(1).find((pace) => this.elapsed.at(-1) / pace <= longestPlay) ?? paces.at(-1);
    this.slider.oninput = () => this.show();
    this.play.onclick = () => this.togglePlay();
    this.play.disabled = !this.elapsed.at(-1);
    this.view.disabled = !this.tracks.length;
    this.view.onclick = () => {
      if (this.isSolid || hasWebGl()) return this.toggleView();
      return Object.assign(this.view, { disabled: true, textContent: "3-D needs WebGL, which this browser lacks" });
    };
    for (const row of this.rows) onActivate(row, () => this.select(row.cells[0].textContent));
    if (this.headings) makeSortable(this.headings, this.rows);
  }

  connectCharts() {
    // In 3-D, Plotly reports a click for as long as the button is down, so there it only selects.
    onClick(this.map, ({ customdata }) => {
      if (customdata && !(this.isSolid && customdata === this.selected?.name)) this.select(customdata);
    });
    onClick(timeline, ({ customdata, base, x }) => (customdata ? this.select(customdata, x) : this.goTo(base ?? x)));
    this.map.on("plotly_relayout", () => this.isSolid || this.show());
    timeline.on("plotly_afterplot", () => this.moveCursor());
  }

  async draw() {
    const counts = this.frames.map((frame) => frame.names.length);
    this.slider.max = this.frames.length - 1;
    this.slider.value = counts.lastIndexOf(Math.max(...counts));
    this.still = this.paths();
    // The view is fitted once, so that it stands still while the slider moves. Labels are placed once it is drawn.
    for (const name of "xy") this.layout[`${name}axis`].range = this.rangeOf(name);
    await Plotly.newPlot(this.map, this.still, this.layout, options);
    await this.show();
    this.connectControls();
    this.connectCharts();
  }
}
