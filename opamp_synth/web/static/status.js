// The bar at the top: the verdict, or the job that is running and the way to cancel it.

import { badge, byId, refill, sentence } from "./dom.js";

// A quick job ends before its progress would appear.
const QUIET_MS = 400;

let ticker = null;
let trials = "";

/** `state` is working, draft, pass, fail, error or cancelled. */
export function say(state, word, runs) {
  const isVerdict = state === "pass" || state === "fail";
  byId("results").dataset.state = state;
  refill(byId("verdict"), [...(word ? [badge(state, word), " "] : []), ...sentence(runs)]);
  byId("pin").disabled = byId("download").disabled = !isVerdict;
  // In any other state, the command on show may be that of the design before.
  byId("copy").disabled = !isVerdict && state !== "draft";
  byId("why").hidden = state !== "fail";
  byId("retry").hidden = true;
}

export function offerRetry() {
  byId("retry").hidden = false;
}

export function startJob(doing) {
  endJob();
  const began = performance.now();
  ticker = setInterval(() => {
    byId("job").hidden = false;
    byId("elapsed").textContent = `${trials || doing}, ${Math.round((performance.now() - began) / 1000)} s`;
  }, QUIET_MS);
}

export function showProgress(done, total) {
  const bar = byId("job").querySelector("progress");
  trials = done < total ? `${done.toLocaleString("en")} of ${total.toLocaleString("en")} trials` : "";
  if (trials) bar.value = done / total;
  else bar.removeAttribute("value");
}

export function endJob() {
  clearInterval(ticker);
  showProgress(0, 0);
  byId("job").hidden = true;
}
