// The design lives after the # of the address, which a browser never sends anywhere.

export function readAddress() {
  // A + is a plus, as in (s+5), and not a space.
  const given = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B"));
  const { command, ...fields } = Object.fromEntries([...given.keys()].map((name) => [name, given.getAll(name).join("\n")]));
  return given.size ? { command: command === "design" ? command : "build", fields } : null;
}

/** With `isNewPlace`, the Back button returns to the design before. */
export function writeAddress({ command, fields }, isNewPlace = false) {
  const hash = `#${new URLSearchParams({ command, ...fields })}`.replaceAll("+", "%20");
  if (hash !== location.hash) history[isNewPlace ? "pushState" : "replaceState"](null, "", hash);
}
