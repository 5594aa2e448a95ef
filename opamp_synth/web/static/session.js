// Which job runs when. A change takes the verdict away at once; drafts follow it one at a time;
// and once nothing is held, ngspice gives the verdict, which arrives with its own circuit.

import { writeAddress } from "./address.js";
import { runJob } from "./api.js";
import { byId, html } from "./dom.js";
import { clearErrors, readForm, setCommand, setField, showDefaults, showError } from "./form.js";
import { Handles } from "./handles.js";
import { charts, clearProof, showCircuit, showComparison } from "./results.js";
import { endJob, offerRetry, say, showProgress, startJob } from "./status.js";
import { filesOf } from "./uploads.js";

const TYPING_PAUSE_MS = 350;

const handles = new Handles(charts.bode, moved);
let running = new AbortController();
let pause = null;
let isHeld = false;
let isDrafting = false;
let isDraftOld = false;
let shown = null;
let pinned = null;

function abort() {
  clearTimeout(pause);
  running.abort();
  running = new AbortController();
  isDrafting = false;
  endJob();
}

function outdate() {
  if (shown) shown.proof = null;
  clearProof();
}

/** Run a job on the form as it is. The answer is null if the job was given up. */
async function ask(job, doing, move = {}) {
  const { signal } = running;
  const design = readForm();
  startJob(doing);
  const answer = await runJob(job, { ...design, files: filesOf(design), ...move }, signal, showProgress);
  if (signal.aborted) return null;
  endJob();
  return answer;
}

/** A field has changed: the one named, or else any of them. */
export function changed(name, isTyping = false) {
  abort();
  outdate();
  isHeld = false;
  if (!name || name === "target" || name === "command" || readForm().command === "design") handles.forget();
  if (name === "command") keepDesigned();
  say("working", "", ["Working…"]);
  const start = () => {
    writeAddress(readForm());
    update();
  };
  pause = setTimeout(start, isTyping ? TYPING_PAUSE_MS : 0);
}

/** Someone who turns from the specs to an empty C(s) goes on with the one that was designed. */
function keepDesigned() {
  const { command, fields } = readForm();
  if (command === "build" && !fields.target && shown?.design.command === "design") setField("target", shown.circuit.function);
}

/** The form is not all that was asked for, so it gets no verdict unless the user goes on. */
export function refuse(why) {
  abort();
  outdate();
  handles.forget();
  clearErrors();
  complain({ text: [why] });
}

function moved(isStillHeld) {
  isHeld = isStillHeld;
  isDraftOld = true;
  if (isDrafting) return;
  abort();
  outdate();
  // Moving a designed C(s) by hand makes it one's own; the plant and the specs stay.
  if (readForm().command === "design") {
    setField("target", handles.base);
    setCommand("build");
  }
  say("draft", "DRAFT", ["From the built-in solver. Let go for the verdict."]);
  update();
}

async function update() {
  if (readForm().command === "design") return verify("Designing");
  let answer;
  isDrafting = true;
  do {
    isDraftOld = false;
    if (!(answer = await ask("draft", "Choosing parts", handles.move))) return;
    if (answer.target) {
      setField("target", answer.target);
      handles.describe(answer.moved);
    }
    show(answer);
  } while (isDraftOld);
  isDrafting = false;
  if (isHeld) return;
  writeAddress(readForm());
  if (!answer.problem) await verify("Verifying");
}

async function verify(doing) {
  const answer = await ask("verify", doing);
  if (!answer) return;
  show(answer);
  if (answer.proof) await compare();
}

function show({ circuit, proof, problem }) {
  clearErrors();
  if (problem) return complain(problem);
  shown = { circuit, proof, design: readForm() };
  showDefaults(circuit.defaults);
  redraw();
  if (!isDraftOld || !isDrafting) handles.offer(shown.design.fields.target ?? circuit.function, circuit.sliders, isHeld);
  if (proof) say(proof.passed ? "pass" : "fail", proof.passed ? "PASS" : "FAIL", [proof.verdict]);
  else say("draft", "DRAFT", [`From the built-in solver. ${isHeld ? "Let go for the verdict." : "The verdict is on its way."}`]);
}

function complain(problem) {
  const label = showError(problem);
  say("error", "NO CIRCUIT", label ? ["See the note under ", { option: problem.field, label }, "."] : problem.text);
  if (!label) offerRetry();
}

const redraw = () => showCircuit(shown.circuit, shown.proof, pinned?.circuit, isHeld);

async function compare() {
  if (!readForm().fields.measured) return;
  const answer = await ask("compare", "Comparing");
  if (answer?.comparison) showComparison(answer.comparison);
  else if (answer && !showError(answer.problem)) showError({ ...answer.problem, field: "measured" });
}

/** The measurement has changed, which leaves the circuit's own verdict standing. */
export function measurementChanged() {
  if (!shown?.proof) return changed("measured", true);
  abort();
  clearErrors();
  clearProof();
  redraw();
  writeAddress(readForm());
  pause = setTimeout(async () => {
    await compare();
    // It is at the foot of the page, and would appear out of sight.
    byId("comparison").querySelector("ol")?.scrollIntoView({ block: "nearest" });
  }, TYPING_PAUSE_MS);
}

export function cancel() {
  abort();
  if (!shown?.proof) say("cancelled", "CANCELLED", ["There is no verdict."]);
  offerRetry();
}

export function pin(isPinned) {
  pinned = isPinned ? { ...shown } : null;
  redraw();
}

export const pinnedDesign = () => pinned.design;

export async function download() {
  const answer = await ask("zip", "Writing the files");
  if (!answer) return;
  if (answer.problem) {
    outdate();
    return complain({ text: answer.problem.text });
  }
  const bytes = Uint8Array.from(atob(answer.zip), (character) => character.charCodeAt(0));
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/zip" }));
  html("a", { href, download: answer.name }).click();
  URL.revokeObjectURL(href);
}
