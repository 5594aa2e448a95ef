// The sliders, and the marks on the Bode plot that move them. Each holds a shift in decades from
// the C(s) that it started on; the library works out the new C(s).

import { byId, html, svg } from "./dom.js";

const REACH = 2;
const DB_PER_DECADE = 20;
// In pixels: how far the gain's mark is from the frame, a finger's reach, and the least distance
// at which a mark leaves the middle of another free.
const INSET = 16, TOUCH = 16, APART = 19;
const SHAPES = {
  zero: "M-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0",
  pole: "M-5-5L5 5M-5 5L5-5",
  gain: "M0-7L7 0L0 7L-7 0Z",
};

export class Handles {
  /** `onMove(isHeld)` is called for each movement, and once more on release. */
  constructor(chart, onMove) {
    Object.assign(this, { chart, onMove, base: null, items: [] });
    chart.onDraw = () => this.place();
  }

  /** What a request needs, once anything has been moved. */
  get move() {
    return this.base && this.isMoved ? { base: this.base, decades: this.items.map(({ slider }) => +slider.value) } : {};
  }

  /** C(s) is about to change by other means, and nothing can be moved until it is known. */
  forget() {
    this.base = null;
    byId("sliders").inert = true;
  }

  /** Start again from this C(s), if it is new or a slider has run out of room. */
  offer(base, sliders, isHeld) {
    const isSpent = !isHeld && this.items.some(({ slider }) => Math.abs(slider.value) >= REACH);
    if (this.base && !isSpent) return;
    Object.assign(this, { base, isMoved: false });
    const labels = (list) => list.map(({ label }) => label).join();
    if (labels(sliders) !== labels(this.items)) {
      this.items = sliders.map((about, n) => this.make(about, n));
      byId("sliders").replaceChildren(...this.items.flatMap(({ row }) => row));
      this.chart.overlay.replaceChildren(...this.items.flatMap(({ mark }) => mark ?? []));
    }
    this.items.forEach((item, n) => {
      item.hz = sliders[n].hz;
      item.slider.value = 0;
    });
    byId("sliders").inert = false;
    this.describe(sliders);
    this.place();
  }

  describe(sliders) {
    this.items.forEach(({ slider, readout }, n) => {
      // A narrow page may break the line before the second unit, and nowhere else.
      readout.textContent = sliders[n].text.replace(/ (?!\()/g, "\u00a0");
      slider.setAttribute("aria-valuetext", sliders[n].text);
    });
  }

  make({ kind, label }, index) {
    const id = `slider-${index}`;
    const slider = html("input", { id, type: "range", min: -REACH, max: REACH, step: 0.01, value: 0 });
    const readout = html("span");
    slider.addEventListener("input", () => this.moved(true));
    slider.addEventListener("change", () => this.moved(false));
    // A slider that is let go where it began sends no change.
    for (const end of ["pointerup", "pointercancel"]) slider.addEventListener(end, () => this.release());
    const item = { kind, label, slider, readout, row: [html("label", { for: id }, label), slider, readout] };
    if (SHAPES[kind]) {
      const parts = [svg("title", {}, label), svg("circle", { r: TOUCH }), svg("path", { d: SHAPES[kind] })];
      item.mark = svg("g", { class: `handle ${kind}` }, parts);
      item.mark.addEventListener("pointerdown", (event) => this.drag(item, event));
      // touch-action is not heeded inside an SVG, and the page would scroll.
      item.mark.addEventListener("touchstart", (event) => event.preventDefault(), { passive: false });
    }
    return item;
  }

  moved(isHeld) {
    Object.assign(this, { isMoved: true, isHeld });
    this.place();
    this.onMove(isHeld);
  }

  release() {
    if (this.isHeld) this.moved(false);
  }

  drag({ kind, mark, slider }, start) {
    if (!this.base || start.button) return;
    start.preventDefault();
    const { x, ys } = this.chart;
    const from = +slider.value;
    mark.setPointerCapture(start.pointerId);
    mark.onpointermove = ({ clientX, clientY }) => {
      const before = slider.value;
      const up = ((clientY - start.clientY) * ys[0].perPixel) / DB_PER_DECADE;
      slider.value = from + (kind === "gain" ? up : (clientX - start.clientX) * x.perPixel);
      if (slider.value !== before) this.moved(true);
    };
    mark.onlostpointercapture = () => {
      mark.onpointermove = null;
      this.release();
    };
  }

  /** Put each mark on the target's curve, inside the frame, but clear of the others. */
  place() {
    const { x, ys, data } = this.chart;
    if (!x || !data) return;
    const [y] = ys;
    const curve = data.panels[0].series.find(({ look }) => look === "target");
    const within = (value, low, high) => Math.min(Math.max(value, low), high);
    const placed = [];
    for (const { mark, hz, slider } of this.items.filter((item) => item.mark)) {
      const across = within(hz ? x(hz * 10 ** slider.value) : x.from + INSET, x.from, x.to);
      const next = curve.x.findIndex((value) => x(value) >= across);
      let down = within(y(curve.ys[0].at(next)), y.to, y.from);
      const inwards = down < (y.to + y.from) / 2 ? 1 : -1;
      while (placed.some(([a, d]) => Math.hypot(a - across, d - down) < APART)) down += inwards;
      placed.push([across, down]);
      mark.setAttribute("transform", `translate(${across} ${down})`);
    }
  }
}
