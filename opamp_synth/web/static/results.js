// Show a circuit, and beside it the proof of that same circuit or none.

import { Chart } from "./chart.js";
import { badge, byId, html, notes, picture, refill, sentence, table } from "./dom.js";
import { relight } from "./highlight.js";

export const charts = Object.fromEntries(["bode", "loop_bode", "step"].map((id) => [id, new Chart(byId(id))]));

// In pixels for each unit of a picture: any smaller, and its labels cannot be read.
const LEAST_SCALE = { schematic: 0.72, breadboard: 0.6 };
// In pixels: a breadboard that needs more than this leaves its column for a row of its own.
const COLUMN = 520;

const partButton = (ref) => html("button", { type: "button", class: "ref", "data-ref": ref }, ref);

/** A line must not break at a flag's hyphens, or it would be typed with a space there. */
const unbroken = (command) => command.split(/(?<= )(--?[a-z-]+)/).map((piece, n) => (n % 2 ? html("span", {}, piece) : piece));

function fill(id, ...children) {
  refill(byId(id), children);
  if (byId(`${id}-card`)) byId(`${id}-card`).hidden = !children.length;
}

export function showCircuit(circuit, proof, pinned, holdsStill) {
  byId("circuit").hidden = false;
  for (const card of document.querySelectorAll(".loop")) card.hidden = !circuit.margins;
  for (const [id, chart] of Object.entries(charts)) chart.show(circuit[id], pinned?.[id], holdsStill);
  showFigures(circuit.figures, new Map(pinned?.figures));
  showFunction(circuit);
  showPicture("schematic", circuit.schematic);
  const line = ({ refs, value, what, notes }) => [refs.map(partButton), value, [what, html("small", {}, notes)]];
  fill("bom", table(["Part", "Value", "What it is"], circuit.bom.map(line)));
  if (circuit.margins) showMargins(circuit.margins, proof?.met ?? {});
  fill("plant", circuit.plant ? `The plant is ${circuit.plant}.` : "");
  fill("corners", ...(circuit.corners ? [cornerTable(circuit.corners, proof?.corners_passed)] : []));
  fill("pinned", ...(pinned ? [differences(circuit, pinned)] : []));
  fill("command", ...unbroken(circuit.command));
  if (proof) showProof(proof);
  relight();
}

/** Return the least width at which it can be read. In less room than that, it scrolls. */
function showPicture(id, tree) {
  const least = tree[1].viewBox.split(" ")[2] * LEAST_SCALE[id];
  fill(id, picture(tree));
  byId(id).style.setProperty("--least", `${least}px`);
  return least;
}

function showFigures(figures, pinned) {
  const tile = ([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value), pinned.has(name) && html("dd", { class: "was" }, `pinned ${pinned.get(name)}`));
  fill("figures", ...figures.map(tile));
}

function showFunction({ quotient: { top, bottom }, inverts }) {
  const value = bottom ? html("span", { class: "fraction" }, html("span", {}, top), html("span", {}, bottom)) : top;
  fill("function", "C(s) = ", value, inverts ? ", inverted" : "");
}

function showMargins(rows, met) {
  const cell = ([main, second], outcome) => main && [main, " ", outcome && badge(...outcome), second && html("small", {}, second)];
  const cells = rows.map(([label, value, spread, spec]) => [label, cell(value), cell(spread), cell(spec, met[label])]);
  fill("margins", table(["Figure", "Nominal parts", "90% of boards", "Spec"], cells));
}

function cornerTable({ headings, rows }, passed) {
  const outcome = (n) => (passed ? badge(passed[n] ? "pass" : "fail") : "");
  return table(["Corner", ...headings], rows.map(([name, ...cells], n) => [[name, " ", outcome(n)], ...cells]));
}

function differences(now, pinned) {
  const refs = [...new Set([...Object.keys(now.parts), ...Object.keys(pinned.parts)])];
  const changed = refs.filter((ref) => now.parts[ref] !== pinned.parts[ref]);
  const rows = changed.map((ref) => [ref in now.parts ? partButton(ref) : ref, now.parts[ref] ?? "none", pinned.parts[ref] ?? "none"]);
  return table(["", "Now", "Pinned"], [["C(s)", now.function, pinned.function], ...rows]);
}

function showProof(proof) {
  const checks = proof.checks.map(([name, status, runs]) => [name, badge(status), sentence(runs)]);
  const others = ["Topology", "Stages", "Op-amps", "Parts", "95% within", "Nominal"];
  fill("notes", ...notes(proof.notes));
  fill("checks", table(["Check", "Outcome", "What was found"], checks));
  fill("steps", ...proof.steps.map((runs) => html("li", {}, sentence(runs))));
  fill("alternatives", ...(proof.alternatives.length ? [table(others, proof.alternatives)] : []));
  if (!proof.breadboard) return;
  const place = byId(showPicture("breadboard", proof.breadboard) > COLUMN ? "below" : "beside");
  if (!place.contains(byId("breadboard-card"))) place.append(byId("breadboard-card"));
}

/** Take away all that was proved of the circuit before. */
export function clearProof() {
  for (const id of ["notes", "checks", "steps", "alternatives", "breadboard", "comparison"]) fill(id);
  for (const judged of document.querySelectorAll(":is(#margins, #corners) .badge")) judged.remove();
}

export function showComparison(found) {
  fill(
    "comparison",
    html("p", { class: `outcome ${found.status}` }, badge(found.status, found.label), " ", sentence(found.verdict)),
    html("ol", {}, found.suspects.map((runs) => html("li", {}, sentence(runs)))),
    html("ul", { class: "notes" }, notes(found.notes)),
    html("img", { src: found.plot, alt: "The measurement against the design" }),
    html("p", { class: "hint" }, found.reading),
    html("pre", {}, unbroken(found.command)),
  );
}
