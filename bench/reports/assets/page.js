// Unpacks and draws the figures, and works the legends, the sorting and the exports.

const EXPORT = { width: 1100, pngScale: 3 };
const PRINT_WIDTH_PX = 700;
const DASHES = { solid: "", dash: "7 3", dot: "2 2", dashdot: "7 2 2 2" };

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return bytes;
}

function unpack(id) {
  const packed = new Blob([bytesOf(document.getElementById(id).textContent)]);
  return new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

async function loadFigures() {
  const [plotly, described] = await Promise.all([unpack("packed-plotly"), unpack("packed-figures")]);
  document.head.append(Object.assign(document.createElement("script"), { textContent: plotly }));
  const { figures, series } = JSON.parse(described);
  const arrays = series.map(([type, base64]) =>
    new (type === "<f8" ? Float64Array : Float32Array)(bytesOf(base64).buffer));
  for (const trace of figures.flatMap((figure) => figure.panels).flatMap((panel) => panel.traces)) {
    for (const field of ["x", "y", "low", "high"]) if (field in trace) trace[field] = arrays[trace[field]];
  }
  return figures;
}

function download(name, href) {
  Object.assign(document.createElement("a"), { download: name, href }).click();
}

function downloadCsv(name, text) {
  // Without a byte-order mark Excel misreads µ and Ω.
  download(`${name}.csv`, URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" })));
}

function csvOf(figure) {
  const quoted = (text) => `"${text.replace(/^ *[=+\-@\t\r]/, "'$&").replace(/"/g, '""')}"`;
  const number = (value, digits) => (Number.isFinite(value) ? +value.toPrecision(digits) : "");
  const rows = [["Panel", "Series", figure.x_label, "Value", "Quantity"].map(quoted).join()];
  for (const panel of figure.panels) {
    for (const trace of panel.traces) {
      for (const field of isBand(trace) ? ["low", "high"] : ["y"]) {
        const names = [panel.title, field === "y" ? trace.name : `${trace.name} ${field}`].map(quoted);
        trace.x.forEach((x, row) =>
          rows.push([...names, number(x, 12), number(trace[field][row], 7), quoted(panel.y_label)].join()));
      }
    }
  }
  return `${rows.join("\r\n")}\r\n`;
}

function sampleOf(trace) {
  const svg = (tag, attributes) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  };
  const sample = svg("svg", { width: 24, height: 10 });
  if (isBand(trace)) {
    sample.append(svg("rect", { width: 24, height: 10, fill: trace.colour, opacity: trace.opacity + 0.05 }));
  } else if (trace.mode === "markers") {
    sample.append(svg("circle", { cx: 12, cy: 5, r: 4, fill: trace.colour }));
  } else {
    const dashes = DASHES[trace.dash] ?? "";
    sample.append(svg("path", { d: "M0 5H24", stroke: trace.colour, "stroke-width": 2.5, "stroke-dasharray": dashes }));
  }
  return sample;
}

class Chart {
  static all = [];

  constructor(figure, element) {
    this.figure = figure;
    this.name = element.dataset.name;
    this.plot = element.querySelector(".plot");
    const traces = keyTraces(figure);
    const hidden = new Set(traces.filter((trace) => trace.hidden).map((trace) => trace.name));
    this.view = { hidden, x: null, y: [] };
    if (traces.length > 1) this.fillKey(element.querySelector(".key"), traces);
    for (const button of element.querySelectorAll("[data-save]")) {
      button.onclick = () => this.save(button.dataset.save);
    }
    Chart.all.push(this);
  }

  async start() {
    await this.draw();
    this.plot.on("plotly_relayout", (change) => this.zoomed(change));
    this.plot.on("plotly_doubleclick", () => this.zoomTo(null, []));
    new ResizeObserver(() => {
      if (this.plot.clientWidth && this.plot.clientWidth !== this.width) this.draw();
    }).observe(this.plot);
  }

  draw(width = this.plot.clientWidth) {
    this.width = width;
    const config = { displayModeBar: false, doubleClick: false, showTips: false };
    return Plotly.react(this.plot, { ...plotOf(this.figure, this.view, width), config });
  }

  zoomed(change) {
    const view = { x: this.view.x, y: [...this.view.y] };
    for (const key of Object.keys(change)) {
      const [, axis, letter, number] = key.match(/^(([xy])axis(\d*))\.range/) ?? [];
      if (letter === "x") view.x = [...this.plot.layout[axis].range];
      if (letter === "y") view.y[(number || 1) - 1] = [...this.plot.layout[axis].range];
    }
    this.zoomTo(view.x, view.y);
  }

  zoomTo(x, y) {
    this.view.y = y;
    const group = this.figure.zoom_group;
    for (const chart of Chart.all) {
      if (chart !== this && !(group && chart.figure.zoom_group === group)) continue;
      chart.view.x = x;
      chart.draw();
    }
  }

  fillKey(key, traces) {
    const { hidden } = this.view;
    const buttons = new Map();
    const mark = () => buttons.forEach((button, name) => button.setAttribute("aria-pressed", !hidden.has(name)));
    const add = (content, change) => {
      const button = key.appendChild(document.createElement("button"));
      button.append(...content);
      button.onclick = () => (change(), mark(), this.draw());
      return button;
    };
    for (const trace of traces) {
      const toggle = () => hidden.delete(trace.name) || hidden.add(trace.name);
      buttons.set(trace.name, add([sampleOf(trace), trace.name], toggle));
    }
    if (traces.length > 5) {
      add(["Show all"], () => hidden.clear()).className = "every";
      add(["Hide all"], () => traces.forEach(({ name }) => hidden.add(name))).className = "every";
    }
    mark();
  }

  async save(format) {
    if (format === "csv") return downloadCsv(this.name, csvOf(this.figure));
    const plot = plotOf(this.figure, this.view, EXPORT.width, { legend: keyTraces(this.figure).length > 1 });
    const size = { width: EXPORT.width, height: plot.layout.height, scale: format === "png" ? EXPORT.pngScale : 1 };
    const picture = await fetch(await Plotly.toImage(plot, { format, ...size }));
    download(`${this.name}.${format}`, URL.createObjectURL(await picture.blob()));
  }
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = heading.closest("table").tBodies[0];
  const compare = (...rows) => {
    const [first, second] = rows.map((row) => row.cells[heading.cellIndex]);
    const [a, b] = [first.dataset.number, second.dataset.number];
    if (a && b) return sign * (a - b);
    // A row with no number goes last either way.
    if (a || b) return a ? -1 : 1;
    return sign * first.textContent.localeCompare(second.textContent, "en", { numeric: true });
  };
  body.append(...[...body.rows].sort(compare));
}

async function start() {
  for (const table of document.querySelectorAll(".table")) {
    table.querySelector("[data-save]").onclick = () => downloadCsv(table.dataset.name, table.dataset.csv);
    for (const heading of table.querySelectorAll("th")) heading.onclick = () => sortBy(heading);
  }
  const elements = document.querySelectorAll("figure");
  const figures = elements.length ? await loadFigures() : [];
  for (const [place, figure] of figures.entries()) {
    await new Chart(figure, elements[place]).start();
    await new Promise((resume) => setTimeout(resume)); // Lets the reader scroll meanwhile.
  }
  addEventListener("beforeprint", () => Chart.all.forEach((chart) => chart.draw(PRINT_WIDTH_PX)));
  addEventListener("afterprint", () => Chart.all.forEach((chart) => chart.draw()));
  document.body.dataset.ready = "true";
}

start();
