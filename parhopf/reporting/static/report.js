// The chosen point, and the controls that change it.

const chosen = { branch: 0, position: 0 };

function chosenPoint() {
  return data.branches[chosen.branch].points[chosen.position];
}

function factRow([name, text]) {
  const row = document.createElement("tr");
  row.appendChild(document.createElement("th")).textContent = name;
  row.appendChild(document.createElement("td")).textContent = text;
  return row;
}

function choose(number, position) {
  const branch = data.branches[number];
  chosen.branch = number;
  chosen.position = Math.min(Math.max(position, 0), branch.points.length - 1);
  const point = chosenPoint();
  element("branch").selectedIndex = number;
  fillChoices(element("point"), branch.points.map(pointName), chosen.position);
  element("facts").replaceChildren(...point.facts.map(factRow));
  element("stop").textContent = branch.stop;
  return Promise.all([drawDiagram(point), drawSpectrum(point), drawSolution(point)]);
}

function listen() {
  for (const id of ["across", "up", "log-across", "log-up"]) {
    element(id).onchange = () => drawDiagram(chosenPoint());
  }
  // Plotly must finish with a click before the diagram is drawn anew.
  element("diagram").on("plotly_click", (click) => setTimeout(() => choose(...click.points[0].customdata)));
  element("branch").onchange = () => choose(element("branch").selectedIndex, Infinity);
  element("point").onchange = () => choose(chosen.branch, element("point").selectedIndex);
  element("component").onchange = () => drawSolution(chosenPoint());
  element("play").onclick = () => setPlaying(!player.isPlaying);
  element("frame").oninput = () => {
    setPlaying(false);
    player.phase = (element("frame").valueAsNumber + 0.5) / player.film.frames;
    showFrame(element("frame").valueAsNumber);
  };
  element("solution").addEventListener("pointerdown", () => (player.isHeld = true), true);
  window.addEventListener("pointerup", () => (player.isHeld = false), true);
  document.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step && !event.target.matches("select, input")) {
      choose(chosen.branch, chosen.position + step);
    }
  };
  // Notes and controls come and go, which changes the room for the plots.
  const resizer = new ResizeObserver((entries) => {
    for (const { target } of entries.filter((entry) => entry.target.data && entry.contentRect.height)) {
      Plotly.Plots.resize(target);
    }
  });
  document.querySelectorAll(".plot").forEach((plot) => resizer.observe(plot));
}

async function start() {
  fillChoices(element("across"), data.quantities, data.axes[0]);
  fillChoices(element("up"), data.quantities, data.axes[1]);
  fillChoices(element("branch"), data.branches.map((branch) => branch.name), 0);
  data.branches.forEach((branch, number) => (element("branch").options[number].disabled = !branch.points.length));
  const withOrbits = data.branches.findIndex((branch) => branch.points[0]?.period);
  await choose(withOrbits >= 0 ? withOrbits : data.branches.findIndex((branch) => branch.points.length), Infinity);
  listen();
  tick();
  document.body.dataset.ready = "yes";
}

start();
