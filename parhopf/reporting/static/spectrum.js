// The multipliers or eigenvalues of a point; or for a torus, its Poincare section.

const FARTHEST = 2; // larger multipliers are drawn at this modulus, as triangles
const LISTED = 6;

function complexText(real, imaginary) {
  if (imaginary === 0 || !Number.isFinite(real)) {
    return rounded(real);
  }
  return `${rounded(real)} ${imaginary < 0 ? "-" : "+"} ${rounded(Math.abs(imaginary))}i`;
}

function drawSection(section) {
  const [x, y] = section.map((values) => Array.from(unpacked(values)));
  const settings = layout({ xaxis: axis("Poincar\u00e9 section: first principal component"), yaxis: axis("second") });
  return Plotly.react("spectrum", [{ x, y, mode: "lines", hoverinfo: "x+y" }], settings, CONFIG);
}

function drawSpectrum({ spectrum, section }) {
  const isFloquet = spectrum.name === "multipliers";
  const imaginary = unpacked(spectrum.imaginary);
  const unstable = unpacked(spectrum.unstable);
  const values = Array.from(unpacked(spectrum.real), (real, k) => {
    const value = { x: real, y: imaginary[k], text: complexText(real, imaginary[k]), symbol: "circle" };
    if (isFloquet && Math.hypot(real, imaginary[k]) > FARTHEST) {
      const angle = Math.atan2(imaginary[k] || 0, real);
      return { ...value, x: FARTHEST * Math.cos(angle), y: FARTHEST * Math.sin(angle), symbol: "triangle-up" };
    }
    return value;
  });
  const column = (name) => values.map((value) => value[name]);
  const color = values.map((_, k) => (unstable[k] ? "#d62728" : "#1f77b4"));
  const marker = { color, symbol: column("symbol"), size: 8 };
  const trace = { x: column("x"), y: column("y"), text: column("text"), mode: "markers", hoverinfo: "text", marker };

  const border = { line: { color: "#999", width: 1 }, layer: "between" };
  const circle = { ...border, type: "circle", x0: -1, x1: 1, y0: -1, y1: 1 };
  const imaginaryAxis = { ...border, type: "line", x0: 0, x1: 0, y0: 0, y1: 1, yref: "paper" };
  const settings = layout({
    xaxis: axis(`Re ${spectrum.name}`),
    yaxis: axis(`Im ${spectrum.name}`, isFloquet ? { scaleanchor: "x" } : {}),
    shapes: [isFloquet ? circle : imaginaryAxis],
  });
  const leading = column("text").slice(0, LISTED).join(";  ");
  element("leading").textContent = leading ? `Leading ${spectrum.name}: ${leading}` : "No spectrum was computed.";
  return section ? drawSection(section) : Plotly.react("spectrum", [trace], settings, CONFIG);
}
