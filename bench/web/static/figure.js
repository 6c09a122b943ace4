// From a run and its lines to the traces and layout that Plotly draws.

import { limitsOf } from "./panels.js";
import { Ranking } from "./ranking.js";

const INK = "#1b1f24", GRID = "#e8ebef", LIMIT = "#b71c1c", BAND = "rgba(0, 0, 0, 0.14)";
const LOW = "#0b5cad", HIGH = "#c26a00";
const GAP = 0.022;
const SIGNALS = {
  voltage_v: "Voltage (V)", current_a: "Current (A)", temperature_c: "Temp. (°C)",
};

export function decode(lines) {
  return Object.fromEntries(Object.entries(lines).map(([name, text]) => {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length);
    for (let place = 0; place < bytes.length; place++) bytes[place] = letters.charCodeAt(place);
    return [name, new (name === "time_s" ? Float64Array : Float32Array)(bytes.buffer)];
  }));
}

export function timeUnit([fromS, toS]) {
  if (toS - fromS >= 3 * 3600) return { name: "h", seconds: 3600 };
  return toS - fromS > 900 ? { name: "min", seconds: 60 } : { name: "s", seconds: 1 };
}

const line = (name, y, style) => ({ name, y, mode: "lines", line: { width: 1.3, ...style } });
const inPercent = (values) => values.map((value) => 100 * value);

// The band's two edges, about `centre`.
function band(centre, halfWidth) {
  const edge = (sign) => ({
    ...line("band", halfWidth.map((half, row) => centre[row] + sign * 100 * half), { width: 0 }),
    hoverinfo: "skip",
  });
  return [edge(-1), { ...edge(1), fill: "tonexty", fillcolor: BAND }];
}

function signalPanels(run, signals, { showLimits }) {
  const limits = limitsOf(run);
  const has = (name) => signals[name]?.some(Number.isFinite);
  const panels = Object.entries(SIGNALS)
    .filter(([name]) => name !== "temperature_c" || has(name) || has("hottest_sensor_c"))
    .map(([name, title]) => ({
      title,
      share: name === "temperature_c" ? 0.7 : 1,
      time_s: signals.time_s,
      traces: [line(name, signals[name], { color: INK })],
      limits: showLimits ? limitsToDraw(name, limits[name], run.readings[name]) : [],
    }));
  if (has("hottest_sensor_c")) {
    panels.at(-1).traces.push(line("hottest sensor", signals.hottest_sensor_c, { color: HIGH }));
  }
  if (has("highest_cell_v")) {
    const window = [run.limits.cell_voltage_min_v, run.limits.cell_voltage_max_v];
    panels.splice(1, 0, {
      title: "Cells (V)",
      share: 1,
      time_s: signals.time_s,
      traces: [
        line("lowest cell", signals.lowest_cell_v, { color: LOW }),
        line("highest cell", signals.highest_cell_v, { color: HIGH }),
      ],
      limits: showLimits ? window.filter(Number.isFinite) : [],
    });
  }
  return panels;
}

// A cell's two temperature limits are so far apart that together they would hide its warming.
function limitsToDraw(name, limits, reading) {
  const known = limits.filter(Number.isFinite);
  if (name !== "temperature_c") return known;
  return known.sort((a, b) => Math.abs(a - reading) - Math.abs(b - reading)).slice(0, 1);
}

function estimatePanels(run, estimates, { hidden, pointedAt, errorScale }) {
  // The best is drawn last, so on top.
  const labels = Ranking.order(run).map(([label]) => label).filter((label) => !hidden.has(label));
  const lines = (kind) => [...labels].reverse().map((label) => ({
    ...line(label, inPercent(estimates[`${kind}:${label}`]), {
      color: run.styles[label].colour,
      dash: run.styles[label].dash,
      width: label === pointedAt ? 2.6 : 1.3,
    }),
    opacity: labels.includes(pointedAt) && label !== pointedAt ? 0.2 : 1,
  }));
  const { time_s, "band:reference": halfWidth } = estimates;
  const reference = inPercent(estimates["soc:reference"]);
  const dashed = line("reference", reference, { color: "#000", width: 1.8, dash: "5px,4px" });
  const soc = {
    title: "SoC (%)", share: 1.7, time_s, limits: [], within: [-20, 120],
    traces: [...band(reference, halfWidth), ...lines("soc"), dashed],
  };
  const error = {
    title: "Error (points)", share: 1.7, time_s, limits: [], within: [-100, 100],
    traces: [...band(new Float32Array(time_s.length), halfWidth), ...lines("error")],
    range: errorScale ? [-errorScale, errorScale] : undefined,
  };
  return Object.keys(run.estimators).length ? [soc, error] : [soc];
}

// `within` keeps one diverged estimator from flattening all the others.
function rangeOf({ traces, limits, within = [-Infinity, Infinity] }) {
  let low = Infinity, high = -Infinity;
  for (const values of [limits, ...traces.map(({ y }) => y)]) {
    for (const value of values) {
      if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  [low, high] = [Math.max(low, within[0]), Math.min(high, within[1])];
  if (low > high) return [0, 1];
  const margin = 0.07 * (high - low) || 0.5;
  return [low - margin, high + margin];
}

export function figure(run, { signals, estimates, range_s }, choices) {
  const unit = timeUnit(range_s);
  const panels = [
    ...signalPanels(run, signals, choices), ...estimatePanels(run, estimates, choices),
  ];
  const frame = { gridcolor: GRID, linecolor: "#aab3bd", showline: true, zerolinecolor: "#c5ccd4" };
  const layout = {
    margin: { l: 62, r: 10, t: 10, b: 40 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK },
    showlegend: false,
    hovermode: "closest",
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger must scroll.
    shapes: [],
    annotations: [],
    xaxis: {
      ...frame,
      title: { text: `Time (${unit.name})`, standoff: 4, font: { size: 12 } },
      range: [range_s[0], Math.max(range_s[1], range_s[0] + 1e-4)].map((s) => s / unit.seconds),
      anchor: `y${panels.length}`,
      exponentformat: "none",
      zeroline: false,
    },
  };
  const shares = panels.reduce((sum, { share }) => sum + share, 0);
  const height = (1 - GAP * (panels.length - 1)) / shares;
  let top = 1;
  const data = panels.flatMap((panel, place) => {
    const number = place ? place + 1 : "";
    const bottom = Math.max(top - panel.share * height, 0);
    layout[`yaxis${number}`] = {
      ...frame,
      domain: [bottom, top],
      range: panel.range ?? rangeOf(panel),
      fixedrange: true,
      exponentformat: "none",
    };
    // Axis titles would each keep their own distance from the edge.
    layout.annotations.push({
      text: panel.title, textangle: -90, showarrow: false, xshift: -layout.margin.l,
      xref: "paper", x: 0, xanchor: "left", yref: "paper", y: (top + bottom) / 2, yanchor: "middle",
    });
    top = bottom - GAP;
    layout.shapes.push(...panel.limits.map((limit) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, yref: `y${number}`, y0: limit, y1: limit,
      line: { color: LIMIT, width: 1, dash: "4px,3px" },
    })));
    const x = panel.time_s.map((s) => s / unit.seconds);
    return panel.traces.map((trace) => ({ ...trace, x, yaxis: `y${number}` }));
  });
  return { data, layout, config: { displayModeBar: false, showTips: false, doubleClick: false } };
}
