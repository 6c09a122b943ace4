// The top of the page: the run's state, whether it is stale, and the buttons.

import { arrange, byId, element, fixed, roughly, setText, setTextOrHide } from "./text.js";

const TONES = {
  running: "good", paused: "warning", stopped: "warning", interrupted: "warning",
  tripped: "bad", failed: "bad", lost: "bad",
};
const SOURCES = { simulated: "simulated", replay: "replay of a recording" };
const UNKNOWN = "The outputs may still be on.";

const capital = (word) => word.charAt(0).toUpperCase() + word.slice(1);

// `outage` describes any break in the link to the run.
function conditionOf(run, outage) {
  const known = { word: capital(run?.state ?? "waiting"), tone: TONES[run?.state] ?? "", text: "" };
  if (run?.ended) {
    const text = `The run has ended. ${capital(run.cause)}`;
    return { ...known, text: text.trim() };
  }
  const caution = run && run.source !== "replay" ? UNKNOWN : "";
  if (run?.state === "lost") return { ...known, text: `${run.cause} ${caution}`, stale: true };
  if (outage) return { word: "No contact", tone: "bad", text: `${outage} ${caution}`, stale: true };
  if (run?.state === "paused" && run.source === "replay") return known;
  if (run?.stale) {
    const text = `The newest data is ${roughly(run.age_s)} old.`;
    return { word: "Stale", tone: "warning", text, stale: true };
  }
  if (run?.state !== "paused") return known;
  return { ...known, text: "Paused: the outputs are off, and recording goes on." };
}

function setPill(pill, { word, tone }) {
  setText(pill, word);
  pill.dataset.tone = tone;
}

export function showHead(run, { outage, hasToken, broker }) {
  const condition = conditionOf(run, outage);
  setPill(byId("state"), condition);
  setTextOrHide(byId("banner"), condition.text);
  byId("banner").dataset.tone = condition.tone;
  document.body.classList.toggle("stale", Boolean(condition.stale));
  document.title = [condition.word, run?.cell, "cellbench"].filter(Boolean).join(" · ");
  setText(byId("cell"), run?.cell || "cellbench");
  const bench = run?.bench && `bench ${run.bench}`;
  const about = [run?.profile, bench, SOURCES[run?.source], run?.session];
  setText(byId("about"), about.filter(Boolean).join(" · "));
  setTextOrHide(byId("hint"), hint(run, hasToken, broker));
  setTextOrHide(byId("caveats"), [broker?.warning, ...(run?.caveats ?? [])].filter(Boolean).join(" "));

  // Stop stays enabled through an outage: it may still get through, and says so if it does not.
  for (const command of ["pause", "continue", "stop"]) {
    byId(command).disabled = !(hasToken && run && !run.ended && run.commands.includes(command));
  }
  byId("pause").hidden = run?.state === "paused";
  byId("continue").hidden = run?.state !== "paused";
}

function hint(run, hasToken, broker) {
  if (!run) return broker && !broker.trouble ? `No bench has published to ${broker.url} yet.` : "";
  if (run.ended || run.state === "lost") return "";
  if (!run.commands.length) {
    return "View only: this run was started without --mqtt-commands.";
  }
  if (!hasToken) return "View only: to pause or stop, open the whole link that cellbench printed.";
  const stuck = run.state === "paused" && !run.commands.includes("continue");
  return stuck ? "A paused run can be continued only from its own dashboard (--web)." : "";
}

const tabs = new Map();

export function showBenches(runs, shown, outage, onChoose) {
  const sorted = [...runs].sort((a, b) => a.bench.localeCompare(b.bench));
  for (const id of tabs.keys()) if (!runs.some(({ run }) => run === id)) tabs.delete(id);
  arrange(byId("benches"), sorted.map((run) => {
    if (!tabs.has(run.run)) {
      const tab = element("button", element("b"), element("span"), element("small"));
      tab.children[1].className = "pill";
      tab.onclick = () => onChoose(run);
      tabs.set(run.run, tab);
    }
    const tab = tabs.get(run.run);
    const [name, pill, details] = tab.children;
    const condition = conditionOf(run, outage);
    const { voltage_v, current_a } = run.readings;
    const readings = [fixed(voltage_v, 3, "V"), fixed(current_a, 3, "A")];
    const live = condition.stale || run.ended ? [] : readings;
    setText(name, run.bench);
    setPill(pill, condition);
    setText(details, [...live, run.cell].join(" · "));
    tab.setAttribute("aria-pressed", run === shown);
    return tab;
  }));
}
