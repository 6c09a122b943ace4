// Numbers as text, and text onto the page. Nothing here or elsewhere is ever parsed as HTML.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

// Writing the same text again would clear the user's selection, and make screen readers repeat it.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function setTextOrHide(target, text) {
  setText(target, text);
  target.hidden = !text;
}

// Puts the rows in this order, moving as few as it can: a row that moves loses a click.
export function arrange(parent, rows) {
  rows.forEach((row, place) => {
    if (parent.children[place] !== row) parent.insertBefore(row, parent.children[place] ?? null);
  });
  while (parent.children.length > rows.length) parent.lastChild.remove();
}

export function fixed(value, decimals, unit = "") {
  if (!Number.isFinite(value)) return "–";
  const digits = Math.abs(value) < 1e5 ? value.toFixed(decimals) : value.toExponential(0);
  const signed = Number(digits) === 0 ? digits.replace("-", "") : digits.replace(/^-/, "−");
  return unit ? `${signed} ${unit}` : signed;
}

export const brief = (value) => String(Number(value.toPrecision(4))).replace(/^-/, "−");

export const percent = (fraction, unit = "") => fixed(100 * (fraction ?? NaN), 2, unit);

export const points = (fraction) =>
  fixed(100 * (fraction ?? NaN), Math.abs(fraction) < 0.1 ? 3 : 1);

export const milliseconds = (seconds) =>
  fixed(1000 * (seconds ?? NaN), seconds < 0.01 ? 2 : 0, "ms");

export function clock(seconds) {
  if (!Number.isFinite(seconds)) return "–";
  const whole = Math.floor(Math.max(seconds, 0));
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two((whole / 60) % 60)}:${two(whole % 60)}`;
}

export function roughly(seconds) {
  if (seconds < 100) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 100 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
