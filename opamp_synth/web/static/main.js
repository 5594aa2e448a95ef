// Start the page, and connect its controls.

import { readAddress, writeAddress } from "./address.js";
import { loadForm } from "./api.js";
import { byId, html } from "./dom.js";
import { buildForm, showRelevant, writeForm } from "./form.js";
import { watchParts } from "./highlight.js";
import * as session from "./session.js";
import { acceptFiles } from "./uploads.js";

const description = await loadForm();

function open(design) {
  const unread = writeForm(design);
  if (unread.length) session.refuse(`The address has ${unread.join(" and ")}, which no field takes. Correct it, or run without it.`);
  else session.changed();
}

function visit(design) {
  writeAddress(design, true);
  open(design);
}

const openAddress = () => open(readAddress() ?? description.examples[0]);

buildForm(description);
acceptFiles(description.most_bytes);
watchParts();

for (const example of description.examples) {
  const button = html("button", { type: "button" }, example.title);
  button.addEventListener("click", () => visit(example));
  byId("examples").append(button);
}

byId("form").addEventListener("input", (event) => {
  showRelevant();
  session.changed(event.target.name, event instanceof InputEvent);
});
byId("bench").addEventListener("input", session.measurementChanged);
for (const id of ["form", "bench"]) byId(id).addEventListener("submit", (event) => event.preventDefault());

const buttons = {
  skip: () => byId("results").focus(),
  cancel: () => {
    session.cancel();
    byId("retry").focus();
  },
  retry: () => {
    byId("results").focus({ preventScroll: true });
    session.changed("retry");
  },
  why: () => byId("notes-card").focus(),
  pin: () => session.pin(true),
  unpin: () => {
    byId("pin").focus();
    session.pin(false);
  },
  restore: () => visit(session.pinnedDesign()),
  download: session.download,
  copy: () => {
    getSelection().selectAllChildren(byId("command"));
    navigator.clipboard.writeText(byId("command").textContent);
  },
};
for (const [id, action] of Object.entries(buttons)) byId(id).addEventListener("click", action);

addEventListener("hashchange", openAddress);
openAddress();
