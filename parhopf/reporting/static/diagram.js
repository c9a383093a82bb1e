// The branches, on the axes that the reader has chosen.

const LONGEST_NAME = 24; // in the legend
const LINES = {
  stable: { dash: "solid", width: 3 },
  unstable: { dash: "6px,4px", width: 1.5 },
  "stability unknown": { dash: "dot", width: 1.5 },
};
const SYMBOLS = {
  Hopf: "circle",
  fold: "square",
  branch: "diamond",
  "period doubling": "triangle-down",
  torus: "star",
  Bautin: "cross",
  "Bogdanov-Takens": "x",
  "zero-Hopf": "triangle-left",
  "Hopf-Hopf": "triangle-right",
  cusp: "triangle-up",
};

function chosenAxes() {
  return [element("across").selectedIndex, element("up").selectedIndex];
}

// What has no place on one axis must not widen the other.
function shown([x, y]) {
  const fits = (value, id) => Number.isFinite(value) && (value > 0 || !element(id).checked);
  return fits(x, "log-across") && fits(y, "log-up") ? [x, y] : [NaN, NaN];
}

function placeOf(point) {
  const values = unpacked(point.values);
  return shown(chosenAxes().map((quantity) => values[quantity]));
}

// Its entry in the legend, its lines, the points that can be clicked, and the symbols of its events.
function branchTraces(branch, number) {
  const [across, up] = chosenAxes();
  const color = branch.colour;
  const shared = { legendgroup: `branch ${number}`, showlegend: false, hoverinfo: "skip" };
  const name = branch.name.length > LONGEST_NAME ? `${branch.name.slice(0, LONGEST_NAME)}...` : branch.name;
  const entry = { ...shared, x: [null], y: [null], mode: "lines", line: { color }, name: plain(name), showlegend: true };
  const coordinates = (places) => ({ x: places.map(([x]) => x), y: places.map(([, y]) => y) });
  const lines = branch.strokes.map((stroke) => {
    const heights = unpacked(stroke.values[up]);
    const places = Array.from(unpacked(stroke.values[across]), (x, k) => shown([x, heights[k]]));
    const line = { color, simplify: false, ...LINES[stroke.stability] };
    return { ...shared, ...coordinates(places), mode: "lines", line };
  });

  function markers(points, marker) {
    return { ...shared, ...coordinates(points.map(placeOf)), mode: "markers", marker };
  }
  const points = {
    ...markers(branch.points, { color, size: 5 }),
    customdata: branch.points.map((_, position) => [number, position]),
    text: branch.points.map((point, position) => plain(`${branch.name}, ${pointName(point, position)}`)),
    hoverinfo: "text",
  };
  const events = branch.points.filter((point) => point.event);
  const symbol = events.map((point) => SYMBOLS[point.event]);
  return { below: [entry, ...lines, points], above: markers(events, { symbol, ...hollow(color) }) };
}

function hollow(color) {
  return { size: 9, color: "white", line: { color, width: 1.5 } };
}

function pointName(point, position) {
  return point.event ? `${position}: ${point.event}` : String(position);
}

// The legend's entries for the styles and the symbols that occur.
function keyTraces() {
  const stabilities = new Set(data.branches.flatMap((branch) => branch.strokes.map((stroke) => stroke.stability)));
  const events = new Set(data.branches.flatMap((branch) => branch.points.map((point) => point.event)));
  events.delete(null);
  const empty = { x: [null], y: [null] };
  const marker = hollow("#555");
  return [
    ...[...stabilities].map((name) => ({ ...empty, name, mode: "lines", line: { color: "#555", ...LINES[name] } })),
    ...[...events].map((name) => ({ ...empty, name, mode: "markers", marker: { ...marker, symbol: SYMBOLS[name] } })),
  ];
}

function drawDiagram(chosen) {
  const [x, y] = placeOf(chosen);
  const marker = { symbol: "circle-open", size: 18, color: "black", line: { width: 2 } };
  const ring = { x: [x], y: [y], mode: "markers", marker, hoverinfo: "skip", showlegend: false };
  const [across, up] = chosenAxes().map((quantity) => data.quantities[quantity]);
  const types = ["log-across", "log-up"].map((id) => (element(id).checked ? "log" : "linear"));
  const settings = layout({
    xaxis: axis(across, { type: types[0] }),
    yaxis: axis(up, { type: types[1] }),
    showlegend: true,
    legend: { tracegroupgap: 0, uirevision: "kept" },
    // The zoom stays until the axes change.
    uirevision: JSON.stringify([chosenAxes(), types]),
  });
  const isDrawn = (branch) => branch.points.some((point) => placeOf(point).every(Number.isFinite));
  const missing = data.branches.filter((branch) => !isDrawn(branch)).map((branch) => branch.name);
  element("missing").textContent = missing.length ? `No point on these axes: ${missing.join(", ")}.` : "";
  const layers = data.branches.map(branchTraces);
  const traces = [...layers.flatMap((layer) => layer.below), ...layers.map((layer) => layer.above), ...keyTraces(), ring];
  return Plotly.react("diagram", traces, settings, CONFIG);
}
