// Strips of past estimates. Where there was no number the line breaks; it is never joined up.

import { $, path, svg } from "./dom.js";

// For each span in seconds: the seconds between its rows, and between its ticks.
const SPANS = { 600: [2, 120], 7200: [30, 1800], 86400: [300, 21600] };
// `columns` index a row. With `banded`, the two after each are its interval.
const STRIPS = [
  { name: "HR", unit: "bpm", tint: "hr", columns: [1], least: 20, step: 5, share: 1 },
  { name: "BP", unit: "mmHg", tint: "bp", columns: [3, 6], least: 60, step: 10, share: 1.7, banded: true },
  { name: "PWV", unit: "m/s", tint: "pwv", columns: [9], least: 4, step: 1, share: 1, banded: true },
  { name: "PAT", unit: "ms", tint: "pat", columns: [2], least: 30, step: 10, share: 1 },
];
const MARGIN = { left: 44, right: 30, bottom: 16, between: 12 };

function runs(rows, column, stepS) {
  const found = [];
  let lastT = -Infinity;
  for (const row of rows.filter((row) => row[column] !== null)) {
    if (row[0] - lastT > 1.5 * stepS) found.push([]);
    found.at(-1).push(row);
    lastT = row[0];
  }
  return found;
}

function limits(values, { least, step }) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const pad = Math.max(0, least - (high - low)) / 2;
  return [Math.floor((low - pad) / step) * step, Math.ceil((high + pad) / step) * step];
}

export class Trends {
  constructor() {
    this.spanS = 600;
    this.reset();
    const buttons = document.querySelectorAll("#spans button");
    for (const button of buttons) {
      button.onclick = () => {
        this.spanS = Number(button.dataset.span);
        for (const other of buttons) other.setAttribute("aria-pressed", other === button);
        this.draw(this.now);
      };
    }
  }

  reset() {
    this.rows = Object.fromEntries(Object.keys(SPANS).map((span) => [span, []]));
    this.cuffs = [];
  }

  add(trends, cuffs) {
    this.cuffs = [...this.cuffs, ...cuffs].slice(-100);
    for (const [span, rows] of Object.entries(trends ?? {})) {
      if (!rows.length) continue;
      const kept = this.rows[span].filter(([t]) => t < rows[0][0] && t >= rows.at(-1)[0] - span);
      this.rows[span] = [...kept, ...rows];
    }
  }

  draw(now) {
    this.now = now;
    const plot = $("#trends svg");
    const { clientWidth: width, clientHeight: height } = plot.parentNode;
    const x = (t) => width - MARGIN.right - ((now - t) / this.spanS) * (width - MARGIN.left - MARGIN.right);
    const parts = [];
    for (let agoS = 0; agoS <= this.spanS; agoS += SPANS[this.spanS][1]) {
      const label = this.spanS > 7200 ? `−${agoS / 3600} h` : `−${agoS / 60} min`;
      parts.push(svg("path", { class: "rule", d: path([[x(now - agoS), 6], [x(now - agoS), height - MARGIN.bottom]]) }));
      parts.push(svg("text", { x: x(now - agoS), y: height - 2, class: "middle" }, agoS ? label : "now"));
    }
    const shares = STRIPS.reduce((sum, { share }) => sum + share, 0);
    const room = height - MARGIN.bottom - 6 - MARGIN.between * (STRIPS.length - 1);
    let top = 6;
    for (const strip of STRIPS) {
      const bottom = top + (room * strip.share) / shares;
      parts.push(svg("g", { class: strip.tint }, ...this.strip(strip, x, top, bottom)));
      top = bottom + MARGIN.between;
    }
    plot.replaceChildren(...parts);
  }

  strip(strip, x, top, bottom) {
    const start = this.now - this.spanS;
    const rows = this.rows[this.spanS].filter(([t]) => t >= start);
    const cuffs = strip.name === "BP" ? this.cuffs.filter(([t]) => t >= start) : [];
    const parts = [
      svg("text", { x: 0, y: (top + bottom) / 2 - 1, class: "label" }, strip.name),
      svg("text", { x: 0, y: (top + bottom) / 2 + 11 }, strip.unit),
      ...[top, bottom].map((y) => svg("path", { class: "rule", d: path([[x(start), y], [x(this.now), y]]) })),
    ];
    const columns = strip.columns.flatMap((c) => (strip.banded ? [c, c + 1, c + 2] : [c]));
    const values = rows.flatMap((row) => columns.map((c) => row[c])).filter((value) => value !== null);
    if (!values.length) return parts;
    const [low, high] = limits([...values, ...cuffs.flatMap((cuff) => cuff.slice(1))], strip);
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    parts.push(svg("text", { x: x(this.now) + 6, y: top + 7 }, `${high}`));
    parts.push(svg("text", { x: x(this.now) + 6, y: bottom }, `${low}`));
    for (const column of strip.columns) {
      for (const run of runs(rows, column, SPANS[this.spanS][0])) {
        const curve = (c) => run.map((row) => [x(row[0]), y(row[c])]);
        if (strip.banded) parts.push(svg("path", { class: "band", d: path([...curve(column + 1), ...curve(column + 2).reverse()]) }));
        // Drawn from itself, so that a run of one still shows as a dot.
        parts.push(svg("path", { class: "line", d: path([curve(column)[0], ...curve(column)]) }));
      }
    }
    for (const [t, ...pressures] of cuffs) {
      const title = () => svg("title", {}, `Cuff ${pressures.join("/")}`);
      parts.push(...pressures.map((value) => svg("path", { class: "cuff", d: `M${x(t)},${y(value) - 4.5}l4.5,4.5l-4.5,4.5l-4.5,-4.5z` }, title())));
    }
    return parts;
  }
}
