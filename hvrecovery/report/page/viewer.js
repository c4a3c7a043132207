// Connects each output's section with the sliders, the pointer and the keyboard.

const TITLES = {
  std: "Standard deviation",
  error: "Error of the surrogate",
  standard_error: "Standard error of the mean",
  mesh_error: "Error of the mesh",
};
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

// Text is only ever set as text, so no name can become markup.
function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

class NumberViewer {
  constructor(section, output) {
    this.surrogate = new Surrogate(output.response);
    this.text = section.querySelector(".live output");
    this.chart = section.querySelector(".histogram");
  }

  show(standard) {
    this.values = this.surrogate.at(standard);
    const [low, high] = [Number(this.chart?.dataset.low), Number(this.chart?.dataset.high)];
    this.text.textContent = format(this.values[0], 2 + digitsFor(Math.abs(high), high - low));
    const place = Math.max(0, Math.min(1000, (1000 * (this.values[0] - low)) / (high - low)));
    this.chart?.querySelector(".marker").setAttribute("d", `M${place} 0V1000`);
  }
}

class FieldViewer {
  constructor(section, output) {
    const view = (this.view = { ...output.view });
    for (const key of ["corners", "nodes", "cells"]) view[key] = unpack(view[key]);
    this.surrogate = output.response && new Surrogate(output.response);
    this.maps = Object.fromEntries(Object.entries(output.maps).map(([key, map]) => [key, unpack(map)]));
    this.sobol = output.sobol.map(([name, map]) => [name, unpack(map)]);
    // A vector's length has statistics of its own, by the map of the components that they go with.
    const { maps = {}, sobol = [] } = output.lengths || {};
    this.lengths = new Map([
      ...Object.entries(maps).map(([key, map]) => [this.maps[key], unpack(map)]),
      ...sobol.map((map, k) => [this.sobol[k][1], unpack(map)]),
    ]);
    this.isCurve = view.axes.length === 1;
    this.painter = this.isCurve ? new Curves(view) : new Raster(view);
    this.state = { step: view.steps.length - 1, component: view.isVector ? -1 : 0, turn: 35, tilt: 25, axis: 0, cut: 0 };
    this.marked = -1;
    this.cursor = [this.painter.width / 2, this.painter.height / 2];
    const box = section.querySelector(".viewer");
    this.addControls(add(box, "div", { className: "controls" }));
    this.readout = add(box, "p", { className: "readout note", ariaLive: "polite" });
    const isWide = this.isCurve || this.painter.height < this.painter.width / 2;
    this.grid = add(box, "div", { className: isWide ? "panels wide" : "panels" });
    this.panels = this.plan().map((panel) => this.addPanel(panel));
    this.look();
  }

  // What to show. A `layer` has a title, and gives its values by node for any step.
  plan() {
    const { mean, std } = this.maps;
    const layer = (title, at, isLive = false) => ({ title, at, isLive });
    const plain = (title, map) => layer(title, (step) => this.slice(map, step));
    const live = layer("At the sliders' inputs", (step) => this.slice(this.values, step), true);
    const average = plain("Mean", mean);
    const errors = Object.keys(TITLES).filter((key) => key in this.maps).map((key) => plain(TITLES[key], this.maps[key]));
    const shares = this.sobol.map(([name, map]) => plain(`Share of ${name}`, map));
    const missing = this.maps.chance_missing ? [plain("Chance of being missing", this.maps.chance_missing)] : [];
    const beside = (count) => layer("", (step) => {
      const spread = this.slice(std, step);
      return average.at(step).map((value, node) => value + count * spread[node]);
    });
    const change = layer("Its difference from the mean", (step) => {
      const centre = average.at(step);
      return live.at(step).map((value, node) => value - centre[node]);
    }, true);
    if (this.isCurve) {
      const band = [beside(-2), beside(2)];
      return [
        { title: "Values, and two standard deviations to each side", layers: this.surrogate ? [live, average] : [average], spans: band, band },
        ...(this.surrogate ? [{ title: change.title, layers: [change], spans: errors.slice(0, 1), isSigned: true }] : []),
        { title: "Spread and error", layers: errors, fromZero: true },
        { title: "Shares of the variance", layers: shares, fromZero: true },
        { title: "Missing values", layers: missing, fromZero: true },
      ].filter((panel) => panel.layers.length);
    }
    const single = (each, more) => ({ title: each.title, layers: [each], ...more });
    return [
      ...(this.surrogate ? [
        single(live, { colours: "viridis", spans: [average] }),
        single(change, { colours: "RdBu_r", spans: errors.slice(0, 1), isSigned: true }),
      ] : []),
      single(average, { colours: "viridis" }),
      ...[...errors, ...missing].map((each) => single(each, { colours: "magma", fromZero: true })),
      ...shares.map((each) => single(each, { colours: "viridis", spans: shares, fromZero: true })),
    ];
  }

  // By node: the chosen component, or the length of the vector.
  slice(map, step) {
    const { nodeCount, components } = this.view;
    if (this.state.component < 0 && this.lengths.has(map)) return this.lengths.get(map).subarray(step * nodeCount, (step + 1) * nodeCount);
    const width = components.length;
    const values = new Float64Array(nodeCount);
    for (let node = 0, at = step * nodeCount * width; node < nodeCount; node++, at += width) {
      values[node] = this.state.component < 0 ? Math.hypot(...map.subarray(at, at + width)) : map[at + this.state.component];
    }
    return values;
  }

  addControls(box) {
    const { steps, components, isVector, axes } = this.view;
    const bind = (element, key, event) => {
      element.value = this.state[key];
      element.dataset.control = key;
      element.addEventListener(event, () => this.set(key, Number(element.value)));
      return element;
    };
    const slider = (title, key, min, max, step) =>
      bind(add(add(box, "label", { textContent: title }), "input", { type: "range", min, max, step }), key, "input");
    const menu = (title, key, choices, first) => {
      const element = add(add(box, "label", { textContent: title }), "select");
      choices.forEach((textContent, k) => add(element, "option", { textContent, value: first + k }));
      bind(element, key, "change");
    };
    if (steps.length > 1) {
      this.stepSlider = slider("Step", "step", 0, steps.length - 1, 1);
      this.stepText = add(this.stepSlider.parentNode, "output");
    }
    if (components.length > 1) menu("Show", "component", isVector ? ["magnitude", ...components] : components, isVector ? -1 : 0);
    if (axes.length === 3) {
      this.turners = { turn: slider("Turn", "turn", -180, 180, 5), tilt: slider("Tilt", "tilt", -90, 90, 5) };
      slider("Cut", "cut", 0, 0.98, 0.02);
      menu("along", "axis", axes, 0);
    }
  }

  set(key, value) {
    this.state[key] = value;
    if (key === "component") for (const panel of this.panels) panel.range = null;
    if (key !== "component" && key !== "step") this.look();
    this.draw();
  }

  look() {
    if (!this.isCurve) this.painter.look(this.state);
  }

  addPanel(panel) {
    const { width, height } = this.painter;
    const figure = add(this.grid, "figure");
    const caption = add(figure, "figcaption");
    add(caption, "span", { textContent: panel.title });
    const canvas = add(figure, "canvas", { width, height, tabIndex: 0, role: "img", ariaLabel: panel.title });
    if (this.isCurve) {
      const legend = add(figure, "div", { className: "legend" });
      panel.outputs = panel.layers.map(({ title }, k) => {
        const entry = add(legend, "span", { textContent: `${title} ` });
        entry.style.borderColor = LINES[k];
        return add(entry, "output");
      });
    } else {
      panel.outputs = [add(caption, "output")];
      const scale = add(figure, "div", { className: "scale" });
      const [low, bar, high] = ["span", "canvas", "span"].map((tag) => add(scale, tag));
      const context = Object.assign(bar, { width: 256, height: 1 }).getContext("2d");
      for (let k = 0; k < 256; k++) {
        context.fillStyle = `rgb(${COLOURS[panel.colours].subarray(3 * k, 3 * k + 3).join()})`;
        context.fillRect(k, 0, 1, 1);
      }
      panel.ends = [low, high];
    }
    const follow = (event) => {
      if (event.buttons && this.turners) return this.drag(event);
      const zoom = width / canvas.clientWidth;
      this.point(zoom * event.offsetX, zoom * event.offsetY);
    };
    canvas.addEventListener("pointermove", follow);
    canvas.addEventListener("click", follow);
    canvas.addEventListener("keydown", (event) => {
      if (!(event.key in ARROWS)) return;
      event.preventDefault();
      this.point(...this.cursor.map((x, k) => x + 10 * ARROWS[event.key][k]));
    });
    return { ...panel, canvas };
  }

  drag({ movementX, movementY }) {
    this.state.turn = ((this.state.turn - movementX + 540) % 360) - 180;
    this.set("tilt", Math.max(-90, Math.min(90, this.state.tilt + movementY)));
    for (const [key, slider] of Object.entries(this.turners)) slider.value = this.state[key];
  }

  point(x, y) {
    const { width, height } = this.painter;
    this.cursor = [Math.max(0, Math.min(width - 1, x)), Math.max(0, Math.min(height - 1, y))];
    const corner = this.painter.cornerAt(...this.cursor);
    if (corner === this.marked) return;
    this.marked = corner;
    this.draw();
  }

  show(standard) {
    if (this.surrogate) this.values = this.surrogate.at(standard);
    this.draw(this.panels[0].range ? this.panels.filter(({ layers }) => layers[0].isLive) : this.panels);
  }

  // A panel keeps one scale for all steps. It grows only if the sliders lead beyond it.
  rangeFor(panel, shown) {
    const fixed = [...panel.layers.filter((each) => !each.isLive), ...(panel.spans || [])];
    panel.range ||= rangeOf(...fixed.flatMap(({ at }) => this.view.steps.map((_, step) => at(step))));
    if (panel.isSigned) {
      const reach = Math.max(2 * panel.range[1], ...rangeOf(...shown).map(Math.abs));
      return [-reach, reach];
    }
    return rangeOf(panel.range, panel.fromZero ? [0] : [], ...shown);
  }

  draw(panels = this.panels) {
    const { step } = this.state;
    const node = this.view.nodes[this.marked];
    for (const panel of panels) {
      const shown = panel.layers.map(({ at }) => at(step));
      const range = this.rangeFor(panel, shown);
      const digits = digitsFor(Math.max(...range.map(Math.abs)), range[1] - range[0]);
      if (this.isCurve) {
        const lines = shown.map((values, k) => ({ values, colour: LINES[k] })).reverse();
        this.painter.paint(panel.canvas, lines, range, panel.band?.map(({ at }) => at(step)), this.marked);
      } else {
        this.painter.paint(panel.canvas, shown[0], range, COLOURS[panel.colours], this.marked);
        panel.ends.forEach((end, k) => (end.textContent = format(range[k], digits)));
      }
      panel.outputs.forEach((output, k) => (output.textContent = this.marked < 0 ? "" : format(shown[k][node], digits + 2)));
    }
    this.stepSlider?.setAttribute("aria-valuetext", (this.stepText.textContent = this.view.steps[step]));
    this.readout.textContent = this.whereabouts();
  }

  whereabouts() {
    const { axes, corners, labels } = this.view;
    if (this.marked >= 0) {
      const place = axes.map((name, k) => `${name} = ${format(corners[axes.length * this.marked + k], 7)}`);
      if (axes.join() === "column,row") place.reverse();
      return `The values beside the titles are at ${labels ? labels[this.marked] : place.join(", ")}.`;
    }
    const extents = (this.painter.ranges || []).map(([low, high], k) => `${axes[k]} from ${format(low)} to ${format(high)}`);
    const about = extents.length ? `The maps show ${extents.join(", ")}${this.painter.isStretched ? ", not to scale" : ""}. ` : "";
    return `${about}For values, point at a picture, or focus it and use the arrow keys.`;
  }
}

const DATA = JSON.parse(document.getElementById("data").textContent);
const COLOURS = Object.fromEntries(Object.entries(DATA.colours).map(([name, map]) => [name, unpack(map)]));
const POINT = new Point(DATA, () => {
  for (const entry of SECTIONS) entry.isStale = true;
  refresh(SECTIONS.filter((entry) => entry.isVisible));
});
const SECTIONS = DATA.outputs
  .map((output, k) => ({ output, element: document.getElementById(`output-${k}`), isStale: true }))
  .filter(({ output }) => output?.view || output?.response);

// A page of many outputs draws a section only when it is near the screen, or is printed.
function refresh(entries) {
  const standard = POINT.standard();
  for (const entry of entries.filter((each) => each.isStale)) {
    entry.viewer ||= new (entry.output.view ? FieldViewer : NumberViewer)(entry.element, entry.output);
    entry.viewer.show(standard);
    entry.isStale = false;
  }
}

for (const entry of SECTIONS) {
  const observer = new IntersectionObserver((changes) => {
    entry.isVisible = changes.at(-1).isIntersecting;
    if (entry.isVisible) refresh([entry]);
  }, { rootMargin: "100%" });
  observer.observe(entry.element);
}
refresh(SECTIONS.slice(0, 8));
addEventListener("beforeprint", () => refresh(SECTIONS));
