// Files that are chosen or dropped. A field holds the name, and the server holds the bytes.

import { upload } from "./api.js";
import { byId, html } from "./dom.js";
import { enter, readForm, showError } from "./form.js";

// The keys outlive a reload, as the server's copies do.
const keys = new Map(JSON.parse(sessionStorage.getItem("uploads") ?? "[]"));

/** Return the server's key for each upload that a field names. */
export function filesOf({ fields }) {
  const named = Object.values(fields).flatMap((text) => text.split("\n").map((line) => line.trim()));
  return Object.fromEntries([...keys].filter(([name]) => named.includes(name)));
}

/** Instruments give every export one name, and a new file must not replace another field's. */
function freeName(wanted, key, field) {
  const taken = filesOf({ fields: { ...readForm().fields, [field]: "" } });
  let name = wanted;
  for (let n = 2; Object.hasOwn(taken, name) && taken[name] !== key; n++) name = wanted.replace(/(\.[^.]*)?$/, ` (${n})$1`);
  return name;
}

export function acceptFiles(mostBytes) {
  async function take(field, file) {
    try {
      if (file.size > mostBytes) throw new Error(`${file.name} is over ${mostBytes / 1e6} MB. Give a smaller file.`);
      const key = await upload(file);
      const name = freeName(file.name.replace(/\s/g, " ").trim(), key, field);
      keys.set(name, key);
      sessionStorage.setItem("uploads", JSON.stringify([...keys]));
      enter(field, name);
    } catch (error) {
      showError({ field, text: [error.message] });
    }
    byId(`field-${field}`).scrollIntoView({ block: "nearest" });
  }

  for (const button of document.querySelectorAll("[data-choose]")) {
    const chooser = html("input", { type: "file" });
    button.addEventListener("click", () => chooser.click());
    chooser.addEventListener("change", async () => {
      if (chooser.files.length) await take(button.dataset.choose, chooser.files[0]);
      chooser.value = "";
    });
  }
  document.addEventListener("dragover", (event) => {
    if (event.dataTransfer.types.includes("Files")) event.preventDefault();
  });
  document.addEventListener("drop", (event) => {
    const [file] = event.dataTransfer.files;
    if (!file) return;
    event.preventDefault();
    const field = event.target.closest("#bench, .field")?.querySelector("[data-choose]")?.dataset.choose;
    if (field) return take(field, file);
    const dialog = byId("dropped");
    byId("dropped-name").textContent = file.name;
    dialog.returnValue = "";
    dialog.onclose = () => dialog.returnValue && take(dialog.returnValue, file);
    dialog.showModal();
  });
}
