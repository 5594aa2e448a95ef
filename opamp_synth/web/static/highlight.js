// Light up a part wherever it is shown. Pointing or the focus lights it; a click keeps it lit.

let pointed = null;
let kept = null;

export function relight() {
  for (const element of document.querySelectorAll("[data-ref]")) {
    const { ref } = element.dataset;
    element.classList.toggle("lit", ref === pointed || ref === kept);
    if (element.matches("button")) element.setAttribute("aria-pressed", ref === kept);
  }
}

/** Scroll each picture sideways to the part, unless that is where it was pointed at. */
function bringIntoView(from) {
  for (const picture of document.querySelectorAll(".picture")) {
    const part = [...picture.querySelectorAll(".lit")].find(({ dataset }) => dataset.ref === pointed);
    if (!part || picture.contains(from)) continue;
    const [frame, box] = [picture, part].map((element) => element.getBoundingClientRect());
    if (box.left < frame.left || box.right > frame.right) picture.scrollLeft += (box.left + box.right - frame.left - frame.right) / 2;
  }
}

export function watchParts() {
  const refAt = ({ target }) => target.closest?.("[data-ref]")?.dataset.ref ?? null;
  for (const type of ["pointerover", "focusin"]) {
    document.addEventListener(type, (event) => {
      if (refAt(event) === pointed) return;
      pointed = refAt(event);
      relight();
      bringIntoView(event.target);
    });
  }
  document.addEventListener("click", (event) => {
    if (!refAt(event)) return;
    kept = refAt(event) === kept ? null : refAt(event);
    relight();
  });
}
