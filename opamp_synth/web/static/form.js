// The fields, made from the server's table of options, and the errors beside them.

import { byId, html, sentence } from "./dom.js";

// Where the usual fields go. Every other one is folded away under its group's name.
const PLACES = {
  first: ["target", "plant"],
  specs: ["pm", "crossover", "overshoot", "settling", "kind", "method"],
  converter: ["ic", "vout", "load_step"],
  common: ["resistors", "capacitors", "opamp", "supply", "polarity", "max_error", "stock"],
  measuring: ["measured"],
};

const YES = /^(yes|true|on|1)$/i, NO = /^(no|false|off|0|)$/i;

const fields = new Map();
// The folds that the page opened, and not the user.
const unfolded = new Set();
const commands = () => byId("form").elements.command;

export function buildForm(description) {
  for (const about of description.fields) {
    fields.set(about.name, makeField(about, description.forms[about.name]));
  }
  for (const [place, names] of Object.entries(PLACES)) {
    byId(place).append(...names.map((name) => fields.get(name).box));
  }
  const folds = new Map();
  for (const { about, box } of fields.values()) {
    if (box.isConnected) continue;
    if (!folds.has(about.group)) {
      const isReading = about.group === fields.get("measured").about.group;
      const body = html("div", { class: "pairs" });
      const title = html("summary", {}, isReading ? "How to read the file" : about.group);
      byId(isReading ? "measuring" : "more").append(html("details", { class: "fold" }, title, body));
      folds.set(about.group, body);
    }
    folds.get(about.group).append(box);
  }
  document.addEventListener("click", ({ target }) => reveal(target.dataset?.option)?.focus());
}

function makeControl(about, isLong) {
  const shared = { id: `field-${about.name}`, name: about.name };
  shared["aria-describedby"] = `error-${about.name} help-${about.name}`;
  if (about.is_switch) return html("input", { ...shared, type: "checkbox" });
  if (about.choices.length) {
    const usual = html("option", { value: "" }, "default");
    return html("select", shared, usual, about.choices.map((choice) => html("option", {}, choice)));
  }
  const typed = { ...shared, placeholder: about.placeholder, spellcheck: "false", autocapitalize: "off" };
  if (isLong) return html("textarea", { ...typed, rows: 1 });
  return html("input", { ...typed, list: about.suggestions.length ? `list-${about.name}` : null });
}

function makeField(about, forms) {
  const { name, is_long: isLong } = about;
  const control = makeControl(about, isLong);
  const error = html("p", { class: "error", id: `error-${name}`, role: "alert" });
  const choose = { type: "button", "data-choose": name, "aria-label": `Choose a file: ${about.label}` };
  const box = html(
    "div",
    { class: "field", "data-field": name, "data-wide": isLong || about.takes_file || about.is_switch },
    html(
      "div",
      { class: "caption" },
      about.is_switch && control,
      html("label", { for: control.id }, about.label),
      forms && formPicker(about, forms, control),
      about.takes_file && html("button", choose, "File…"),
    ),
    !about.is_switch && control,
    about.suggestions.length > 0 &&
      html("datalist", { id: `list-${name}` }, about.suggestions.map((value) => html("option", { value }))),
    error,
    html("p", { class: "help", id: `help-${name}` }, about.help),
  );
  control.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && isLong && !about.repeats) event.preventDefault();
  });
  return { about, box, control, error };
}

function formPicker(about, forms, control) {
  const options = Object.entries(forms).map(([title, value]) => html("option", { value }, title));
  const none = html("option", { value: "" }, "Named form…");
  const picker = html("select", { "aria-label": `Named form of ${about.label}` }, none, options);
  picker.addEventListener("input", (event) => {
    event.stopPropagation();
    if (picker.value) enter(about.name, picker.value);
  });
  // It keeps its place while it has the focus, so that the arrow keys can walk through the forms.
  picker.addEventListener("blur", () => (picker.value = ""));
  return picker;
}

function valueOf({ about, control }) {
  return about.is_switch ? (control.checked ? "yes" : "") : control.value.trim();
}

export function setField(name, value) {
  const { about, control } = fields.get(name);
  if (about.is_switch) {
    control.checked = YES.test(value);
  } else if (about.choices.length) {
    // An address may hold any text. It is kept, so that the library can read or refuse it.
    if (![...control.options].some((option) => option.value === value)) control.append(html("option", { value }, value));
    control.value = value;
  } else {
    // A field of one line would run two lines together.
    control.value = about.is_long ? value : value.replace(/[\r\n]/g, " ");
  }
}

/** Set a field as if it had been typed. */
export function enter(name, value) {
  setField(name, value);
  reveal(name).dispatchEvent(new Event("input", { bubbles: true }));
}

/** Say what each menu's default comes to, which can depend on other options. */
export function showDefaults(defaults) {
  for (const [name, { about, control }] of fields) {
    const text = name in defaults ? `${defaults[name]} (default)` : "default";
    if (about.choices.length && control.options[0].text !== text) control.options[0].text = text;
  }
}

export function setCommand(command) {
  commands().value = command;
  showRelevant();
}

export function showRelevant() {
  const command = commands().value;
  for (const { about, box } of fields.values()) box.hidden = ![command, ""].includes(about.only_for);
  for (const fold of byId("more").querySelectorAll(".fold")) fold.hidden = !fold.querySelector(".field:not([hidden])");
  const isUsed = (name) => name in readForm().fields || fields.get(name).control === document.activeElement;
  byId("specs").hidden = command === "build" && !readForm().fields.plant && !PLACES.specs.some(isUsed);
}

export function readForm() {
  const given = [...fields].filter(([, field]) => !field.box.hidden && valueOf(field));
  return { command: commands().value, fields: Object.fromEntries(given.map(([name, field]) => [name, valueOf(field)])) };
}

/** Show a design, with no option that it sets left folded away. Return what no field can hold. */
export function writeForm(design) {
  for (const fold of unfolded) fold.open = false;
  unfolded.clear();
  showDefaults({});
  for (const name of fields.keys()) setField(name, design.fields[name] ?? "");
  setCommand(design.command);
  for (const name of Object.keys(readForm().fields)) unfold(name);
  const fits = ([name, value]) => fields.has(name) && (!fields.get(name).about.is_switch || YES.test(value) || NO.test(value));
  return Object.entries(design.fields).filter((entry) => !fits(entry)).map((entry) => `“${entry.join("=")}”`);
}

function unfold(name) {
  const { box } = fields.get(name);
  for (let fold = box.closest("details"); fold; fold = fold.parentElement.closest("details")) {
    if (!fold.open) unfolded.add(fold);
    fold.open = true;
  }
}

function reveal(name) {
  if (!fields.has(name)) return null;
  unfold(name);
  if (PLACES.specs.includes(name)) byId("specs").hidden = false;
  return fields.get(name).control;
}

export function clearErrors() {
  for (const { error, control } of fields.values()) {
    if (error.hasChildNodes()) error.replaceChildren();
    control.removeAttribute("aria-invalid");
  }
}

/** Put an error beside its field, and return the field's label; or null if it has none in view. */
export function showError({ field: name, text }) {
  const field = fields.get(name);
  if (!field || field.box.hidden) return null;
  reveal(name).setAttribute("aria-invalid", "true");
  // The parser points at the fault from the line below, which needs letters of one width.
  const [first, ...rest] = text.length === 1 && !text[0].option ? text[0].split("\n") : [];
  field.error.replaceChildren(...(rest.length ? [first, html("code", {}, rest.join("\n"))] : sentence(text)));
  return field.about.label;
}
