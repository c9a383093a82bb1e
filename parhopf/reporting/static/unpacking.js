// What all panels share. A user's name reaches the page only by textContent, or through plain().

const data = JSON.parse(document.getElementById("data").textContent);
const element = (id) => document.getElementById(id);

const ARRAYS = { f8: Float64Array, f4: Float32Array, i2: Int16Array, u2: Uint16Array, i1: Int8Array };
const CONFIG = {
  responsive: true,
  displaylogo: false,
  typesetMath: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"],
  toImageButtonOptions: { scale: 3 },
};

// The inverse of packed() in packing.py.
function unpacked(text) {
  const [kind, letters] = text.split(":");
  const bytes = Uint8Array.from(atob(letters), (letter) => letter.charCodeAt(0));
  return new ARRAYS[kind](bytes.buffer);
}

// Plotly reads tags and entities in its labels.
function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("$", "&#36;");
}

function rounded(value, digits = 6) {
  const short = Number(value.toPrecision(digits));
  const isExtreme = short !== 0 && (Math.abs(short) < 1e-4 || Math.abs(short) >= 1e7);
  return isExtreme ? short.toExponential() : String(short);
}

function axis(title, more = {}) {
  const style = { showline: true, zeroline: false, automargin: true, gridcolor: "#eee", exponentformat: "e" };
  return { title: { text: plain(title), standoff: 8 }, ...style, ...more };
}

function layout(more) {
  return { margin: { l: 50, r: 10, t: 24, b: 40 }, hovermode: "closest", showlegend: false, ...more };
}

function fillChoices(select, labels, chosen) {
  select.replaceChildren(...labels.map((label) => new Option(label)));
  select.selectedIndex = chosen;
}
