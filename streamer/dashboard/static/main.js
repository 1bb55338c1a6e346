// Hands each message to the part of the page that shows it.

import { $ } from "./dom.js";
import { Forms } from "./forms.js";
import { Link } from "./link.js";
import { showEvents, showNumbers } from "./numbers.js";
import { showOverview } from "./overview.js";
import { showPulse } from "./pulse.js";
import { showBanner, showDrops, showHeader, showWearerStatus } from "./status.js";
import { Traces } from "./traces.js";
import { Trends } from "./trends.js";

const traces = new Traces($("#traces"));
const trends = new Trends();
const forms = new Forms();
let shown = null; // the panel on screen

const wanted = () => new URLSearchParams(location.hash.slice(1)).get("subject");

function layOut(view, several) {
  $("#monitor").hidden = $("#buttons").hidden = view !== "monitor";
  $("#overview").hidden = view !== "overview";
  $("#back").hidden = !several || wanted() === null;
}

function drawPlots() {
  if (!shown) return;
  showPulse(shown.average);
  trends.draw(shown.t + (shown.silent_s ?? 0));
}

function showPanel(panel) {
  shown = panel;
  showNumbers(panel);
  traces.describe(panel);
  drawPlots();
}

function showOthers(cards, { ready, compiled, sources }) {
  shown = null;
  const subject = wanted();
  layOut(subject === null ? "overview" : null, true);
  showOverview(cards);
  showHeader(subject ?? (cards.length ? `${cards.length} subjects` : "pulsewire"), cards.length && subject === null ? null : "waiting");
  if (!ready) {
    const advice = "The first start compiles the signal processing, which may take minutes. No samples are lost.";
    showBanner("waiting", `Starting: ${Math.round(100 * compiled)} %.`, advice);
  } else if (subject !== null) {
    showBanner("waiting", "This subject is not being monitored.", "The monitor appears when their samples arrive.");
  } else if (!cards.length) {
    showBanner("waiting", "Waiting for samples.", sources.length ? `From ${sources.join(", ")}.` : "Each subject appears when its first samples arrive.");
  } else {
    showBanner("live");
  }
}

function receive({ cards, process, reset, chunks, marks, cuffs, trends: rows, panel }) {
  if (process) showDrops(process);
  if (cards) return showOthers(cards, process);
  if (reset) [traces, trends].forEach((part) => part.reset());
  traces.add(chunks, marks);
  trends.add(rows, cuffs);
  if (!panel) return;
  layOut("monitor", process.subjects > 1);
  showWearerStatus(panel, process);
  showEvents(panel);
  forms.update(panel);
  showPanel(panel);
}

/** With no word from the server nothing is known to be current, so every number goes. */
function lose() {
  $("#buttons").hidden = true;
  showOverview([]);
  showHeader($("#name").textContent, "offline", { simulated: shown?.simulated });
  showBanner("offline", "This page has lost touch with pulsewire.", "It keeps trying. Check the network, and that pulsewire is running.");
  if (shown) showPanel({ state: "offline", simulated: shown.simulated, t: shown.t });
}

const link = new Link(receive, lose);
addEventListener("hashchange", () => {
  layOut(null, false);
  link.watch(wanted());
});
new ResizeObserver(drawPlots).observe($("#trends"));
link.watch(wanted());
