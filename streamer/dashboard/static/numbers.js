// The four tiles and the list of events. A tile has a number and its grounds, or a reason.

import { $, duration, figure, has, html, pressure, range, sentence } from "./dom.js";

const spans = (lines) => lines.filter(Boolean).map((line) => html("span", {}, line));

function tile(id, reading, value, explained, details) {
  const node = $(`#${id}`);
  const { interval, notes } = has(reading) ? details() : { notes: explained(reading) };
  node.classList.toggle("missing", !has(reading));
  $(".value", node).textContent = value;
  $(".range", node)?.replaceChildren(...spans(interval ? ["90 % interval", interval] : []));
  $(".note", node).replaceChildren(...spans(notes));
}

function pressureNotes({ sbp, map, reference, bp_error: error }) {
  const pair = (a, b, decimals) => `${a.toFixed(decimals)}/${b.toFixed(decimals)}`;
  const source = reference?.source === "abp" ? "Pressure line" : "Cuff";
  return [
    [
      has(map) && `Mean ${figure(map)}.`,
      reference && `${source} ${pair(reference.sbp, reference.dbp, 0)}, ${duration(reference.age_s)} ago.`,
    ].filter(Boolean).join(" "),
    `Basis: ${sbp.basis}`,
    error &&
      `RMS error on this wearer ${pair(error.sbp, error.dbp, 1)}; repeating the last reading ` +
        `${pair(error.held_sbp, error.held_dbp, 1)} (n = ${Math.round(error.count)})`,
  ];
}

export function showNumbers(panel) {
  const { hr_bpm: hr, rmssd_ms: rmssd, pat_ms: pat, sbp, dbp, cfpwv, aopwv, bapwv } = panel;
  // When nothing is live the banner says why, once.
  const explained = (reading) => (panel.state === "live" ? [sentence(reading.why), reading.advice] : []);
  tile("hr", hr, figure(hr), explained, () => ({ notes: [`RMSSD ${figure(rmssd)} ms`] }));
  tile("pat", pat, figure(pat), (reading) => explained(reading).slice(0, 1), () => ({
    notes: [panel.pat_kind.value === "absolute" ? "Absolute, R peak to foot" : "Relative: only changes count"],
  }));
  tile("bp", has(sbp) ? dbp : sbp, pressure(panel), explained, () => ({
    interval: `${range(sbp)} / ${range(dbp)}`,
    notes: pressureNotes(panel),
  }));
  const site = (name, reading) => has(reading) && `${name} ${figure(reading, 1)} (${range(reading, 1)}).`;
  tile("pwv", cfpwv, figure(cfpwv, 1), explained, () => ({
    interval: range(cfpwv, 1),
    notes: [[site("Aortic", aopwv), site("Brachial–ankle", bapwv)].filter(Boolean).join(" "), `Basis: ${cfpwv.basis}`],
  }));
}

export function showEvents({ statuses, t, silent_s: silentS }) {
  const rows = statuses.map(({ t: then, state, channel, detail }) => {
    const what = [channel?.toUpperCase(), state.replaceAll("_", " ")].filter(Boolean).join(" ");
    const when = html("time", {}, `${duration(t - then + silentS)} ago`);
    return html("li", {}, when, html("span", {}, sentence(detail ? `${what}: ${detail}` : what)));
  });
  $("#events ol").replaceChildren(...rows.reverse());
}
