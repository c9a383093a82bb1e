// One component of a point's solution, moving over the period. films.py says how it is stored.

const SECONDS_PER_PERIOD = 4;
const VISIBLE_ERROR = 0.02;
const COLOURS = ["#053061", "#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f7f7f7",
                 "#fddbc7", "#f4a582", "#d6604d", "#b2182b", "#67001f"].map((colour, k) => [k / 10, colour]);

const player = { film: null, isPlaying: true, isHeld: false, lastTick: 0, phase: 0 };

function opened(stored, period, laps) {
  const shape = data.shapes[stored.shape];
  const coordinates = shape.shares.map((shares, k) =>
    Array.from(unpacked(shares), (share) => shape.low[k] + (shape.sides[k] * share) / 65535));
  const count = coordinates[0].length;
  const modes = unpacked(stored.modes);
  const weights = unpacked(stored.weights);
  const rank = modes.length / count;
  const [low, high] = stored.range;

  function valuesAt(frame) {
    return coordinates[0].map((_, point) => {
      let share = 0;
      for (let mode = 0; mode < rank; mode++) {
        share += weights[frame * rank + mode] * modes[mode * count + point];
      }
      return low + (high - low) * share;
    });
  }
  const simplices = Array.from(unpacked(shape.simplices));
  return { shape, coordinates, simplices, low, high, period, laps, frames: weights.length / rank, valuesAt };
}

// Each kind of shape gives a trace, a layout, and what changes in the trace with the values.

function graphView(film, label) {
  const margin = 0.05 * (film.high - film.low);
  const along = (values) => film.simplices.map((point) => values[point]);
  return {
    trace: { x: along(film.coordinates[0]), mode: "lines", line: { simplify: false }, hoverinfo: "x+y" },
    settings: { xaxis: axis(film.shape.axes[0]), yaxis: axis(label, { range: [film.low - margin, film.high + margin] }) },
    changes: (values) => ({ y: [along(values)] }),
  };
}

function colouring(film, label) {
  const colorbar = { title: { text: label }, thickness: 14, exponentformat: "e" };
  return { colorscale: COLOURS, cmin: film.low, cmax: film.high, colorbar, showscale: true };
}

function curveView(film, label) {
  const [x, y, z] = film.coordinates;
  const trace = { x, y, mode: "markers", hoverinfo: "skip", marker: { size: 6, ...colouring(film, label) } };
  const changes = (values) => ({ "marker.color": [values] });
  if (z) {
    return { trace: { ...trace, z, type: "scatter3d" }, settings: sceneOf(film.shape), changes };
  }
  const [across, up] = film.shape.axes;
  return { trace, settings: { xaxis: axis(across), yaxis: axis(up, { scaleanchor: "x" }) }, changes };
}

function surfaceView(film, label) {
  const [x, y, z] = film.coordinates;
  const [i, j, k] = [0, 1, 2].map((corner) => film.simplices.filter((_, place) => place % 3 === corner));
  const lighting = { ambient: 0.8, diffuse: 0.25, specular: 0, fresnel: 0, facenormalsepsilon: 0 };
  const trace = { type: "mesh3d", x, y, z, i, j, k, flatshading: true, lighting, hoverinfo: "skip" };
  return {
    trace: { ...trace, ...colouring(film, label) },
    settings: sceneOf(film.shape),
    changes: (values) => ({ intensity: [values] }),
  };
}

// A flat mesh needs no WebGL: each pixel takes its value from the triangle that holds it.
function flatView(film, label) {
  const PIXELS = 280;
  const { low, sides, axes } = film.shape;
  const [xs, ys] = film.coordinates.map((values, k) => values.map((value) => ((value - low[k]) / sides[k]) * PIXELS - 0.5));
  const pixels = [];
  for (let start = 0; start < film.simplices.length; start += 3) {
    const corners = film.simplices.slice(start, start + 3);
    const [x, y] = [xs, ys].map((values) => corners.map((corner) => values[corner]));
    const area = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0]);
    for (let row = Math.ceil(Math.min(...y)); row <= Math.max(...y); row++) {
      for (let column = Math.ceil(Math.min(...x)); column <= Math.max(...x); column++) {
        const second = ((column - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (row - y[0])) / area;
        const third = ((x[1] - x[0]) * (row - y[0]) - (column - x[0]) * (y[1] - y[0])) / area;
        if (Math.min(second, third, 1 - second - third) > -1e-9) {
          pixels.push({ row, column, corners, second, third });
        }
      }
    }
  }

  function changes(values) {
    const z = Array.from({ length: PIXELS }, () => new Array(PIXELS).fill(null));
    for (const { row, column, corners: [a, b, c], second, third } of pixels) {
      z[row][column] = values[a] + second * (values[b] - values[a]) + third * (values[c] - values[a]);
    }
    return { z: [z] };
  }
  const [dx, dy] = sides.map((side) => side / PIXELS);
  const grid = { x0: low[0] + dx / 2, dx, y0: low[1] + dy / 2, dy, zmin: film.low, zmax: film.high };
  const isThin = Math.max(dx / dy, dy / dx) > 12;
  const style = { showgrid: false, constrain: "domain" };
  return {
    trace: { type: "heatmap", zsmooth: "fast", hoverinfo: "x+y+z", hoverongaps: false, ...grid, ...colouring(film, label) },
    settings: { xaxis: axis(axes[0], style), yaxis: axis(axes[1], isThin ? style : { ...style, scaleanchor: "x" }) },
    changes,
  };
}

function sceneOf(shape) {
  const [x, y, z] = shape.sides.map((side) => (1.6 * side) / Math.hypot(...shape.sides));
  const style = { nticks: 4, exponentformat: "e" };
  const camera = { eye: { x: 1.15, y: -1.45, z: 0.85 }, center: { x: 0, y: 0, z: -0.1 } };
  const scene = { xaxis: style, yaxis: style, zaxis: style, aspectmode: "manual", aspectratio: { x, y, z }, camera };
  return { scene, margin: { l: 0, r: 0, t: 0, b: 0 } };
}

function viewOf(film, label) {
  if (film.shape.kind === "graph") {
    return graphView(film, label);
  }
  if (film.shape.kind === "curve") {
    return curveView(film, label);
  }
  return film.shape.axes.length === 2 ? flatView(film, label) : surfaceView(film, label);
}

function showFrame(frame) {
  const film = player.film;
  element("frame").value = frame;
  element("time").textContent = `t = ${rounded((film.laps * film.period * frame) / film.frames, 4)}`;
  return Plotly.restyle("solution", film.view.changes(film.valuesAt(frame)));
}

async function drawSolution(point) {
  player.film = null;
  const isMissing = typeof point.films === "string";
  element("player").hidden = isMissing;
  if (isMissing) {
    element("solution-note").textContent = point.films;
    Plotly.purge("solution");
    return;
  }
  const labels = point.films.map((_, component) => `u[${component}]`);
  const component = Math.min(Math.max(element("component").selectedIndex, 0), labels.length - 1);
  fillChoices(element("component"), labels, component);
  const stored = point.films[component];
  const isRough = stored.error > VISIBLE_ERROR;
  const warning = `To keep the page small, this picture errs by up to ${Math.round(100 * stored.error)} % of its range.`;
  element("solution-note").textContent = isRough ? warning : "";

  const film = opened(stored, point.period, point.laps);
  film.view = viewOf(film, labels[component]);
  for (const id of ["play", "frame", "time"]) {
    element(id).hidden = film.frames === 1;
  }
  element("frame").max = film.frames - 1;
  const uirevision = film.shape.kind === "graph" ? undefined : `shape ${stored.shape}`;
  Plotly.react("solution", [film.view.trace], layout({ ...film.view.settings, uirevision }), CONFIG);
  player.film = film;
  await showFrame(Math.floor(player.phase * film.frames));
}

function setPlaying(isPlaying) {
  player.isPlaying = isPlaying;
  element("play").textContent = isPlaying ? "Pause" : "Play";
}

// Time goes on by the clock, so a slow browser leaves frames out. It stands while the reader turns the picture.
function tick() {
  const start = performance.now();
  const film = player.film;
  if (film && film.frames > 1 && player.isPlaying && !player.isHeld) {
    const periods = Math.min((start - player.lastTick) / 1000 / SECONDS_PER_PERIOD, 0.1);
    player.phase = (player.phase + periods / film.laps) % 1;
    const frame = Math.floor(player.phase * film.frames);
    if (frame !== element("frame").valueAsNumber) {
      showFrame(frame);
    }
  }
  player.lastTick = start;
  setTimeout(() => requestAnimationFrame(tick), performance.now() - start);
}
