// Poll the API, and show what it says.

import { $, classes, rate, setText, sync } from "./elements.js";
import { NetworkMap } from "./map.js";
import { showProposals } from "./proposals.js";

const POLL_MS = 500;
const PATIENCE_MS = 5000;
const ROWS = 100;

let chosen = null; // a flow, as the query that traces it
let picked = null; // the switch whose flows are listed
let wake = () => {};
let pending = null; // a change that waits for the token

const map = new NetworkMap((name) => {
  picked = name === picked ? null : name;
  wake();
});

$("login").onsubmit = async (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.trim());
  if (pending) await change(pending);
  wake();
};

async function ask(method, path, query = {}) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/v1/${path}?${new URLSearchParams(query)}`, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

const get = (path, query) => ask("GET", path, query);

const clock = (time) => new Date(time * 1000).toLocaleTimeString("en-GB");
const milliseconds = (ms) => (ms === null ? "…" : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`);
const matchOf = (flow) => Object.entries(flow.match ?? {}).filter(([, value]) => value !== null);
const hostOf = (mac, vlan) => (vlan ? `${mac}.${vlan}` : mac);
const inVlan = (name, vlan) => (vlan ? `${name} (VLAN ${vlan})` : name);
const queryOf = (flow) => ({
  source: `${flow.source}.${flow.vlan ?? 0}`,
  target: flow.routed ? flow.match.target_ip.split("/")[0] : `${flow.target}.${flow.target_vlan ?? 0}`,
  ...Object.fromEntries(matchOf(flow)),
});
const isChosen = (flow) => JSON.stringify(queryOf(flow)) === JSON.stringify(chosen);

function targetOf(flow) {
  const keys = matchOf(flow).map(([key, value]) => (key === "protocol" ? value : `${key} ${value}`));
  return [inVlan(flow.target_switch ?? flow.target, flow.target_vlan), keys.join(" ")].filter(Boolean).join(", ");
}

function table(id, items, columns, cells, decorate = () => {}) {
  sync($(id), items, ["tr", ...Array(columns).fill("td")], (row, item, ...slots) => {
    cells(item).forEach((text, i) => setText(slots[i], text));
    decorate(row, item);
  });
}

function showCounts(status) {
  const troubles = [
    [status.switches_down, "switches down"],
    [status.switches_closed, "switches closed"],
    [status.links_down, "links down"],
    [status.flows_refused, "flows refused"],
  ].filter(([count]) => count);
  const counts = ["switches", "links", "hosts", "flows"].map((name) => [status[name], name]);
  sync($("counts"), [...troubles, ...counts], ["div", "dt", "dd"], (item, entry, term, value) => {
    classes(item, { error: troubles.includes(entry) });
    setText(value, String(entry[0]));
    setText(term, entry[0] === 1 ? entry[1].replace(/(?<=ch)es\b|s\b/, "") : entry[1]);
  });
}

function showFlows({ total, flows }, trace) {
  const part = flows.length < total ? `first ${flows.length} of ${total}` : total;
  setText($("shown"), picked === null ? `${part}` : `${part} at ${picked}`);
  const cells = (f) => [inVlan(f.source_switch ?? f.source, f.vlan), targetOf(f), f.state, rate(f.rate_mbps)];
  table("flows", flows, 4, cells, (row, flow) => {
    classes(row, { chosen: isChosen(flow), refused: flow.state === "refused" });
    row.title = `${hostOf(flow.source, flow.vlan)} > ${hostOf(flow.target, flow.target_vlan)}`;
    row.tabIndex = 0;
    row.onkeydown = (event) => event.key === "Enter" && row.click();
    row.onclick = () => {
      chosen = isChosen(flow) ? null : queryOf(flow);
      wake();
    };
  });
  const stops = trace?.hops.flatMap((hop) => (hop.through ? [hop.switch, `(${hop.through})`] : hop.switch));
  const words = trace && [stops.join(" → "), trace.state !== "delivered" && (trace.reason ?? trace.state)];
  setText($("trace"), words ? words.filter(Boolean).join("; ") : HINT);
}

async function change(path) {
  const failure = await ask("POST", path).then(() => null, (error) => error);
  pending = failure?.status === 401 ? path : null;
  setText($("refusal"), failure?.message ?? "");
  $("login").hidden = !pending;
  if (pending) $("token").focus();
  wake();
}

function showState(text, good) {
  setText($("state"), text);
  classes($("state"), { good });
}

async function refresh() {
  const [status, topology, flows, { alerts }, { updates }, { proposals }, trace] = await Promise.all([
    get("status"),
    get("topology"),
    get("flows", picked === null ? {} : { switch: picked }).catch((error) => {
      if (error.status === 404) picked = null;
      throw error;
    }),
    get("alerts"),
    get("updates"),
    get("proposals"),
    chosen && get("trace", chosen).catch((error) => ({ hops: [], reason: error.message })),
  ]);
  showState(status.problem ?? "live", status.healthy);
  showCounts(status);
  showFlows(flows, trace);
  showProposals(proposals, change);
  map.show(topology, trace?.hops.map((hop) => hop.switch) ?? [], picked);
  table("alerts", alerts.reverse().slice(0, ROWS), 2, (a) => [clock(a.time), a.text], (row, alert) => {
    classes(row, { [alert.level]: true });
  });
  table("updates", updates.reverse(), 4, (u) => [
    clock(u.time),
    `${u.kind} ${u.flows}`,
    milliseconds(u.predicted_ms),
    milliseconds(u.measured_ms),
  ]);
}

const HINT = $("trace").textContent;

while (true) {
  const woken = new Promise((resolve) => (wake = resolve));
  const started = performance.now();
  let failure = null;
  if (!document.hidden) {
    await refresh().catch((error) => (failure = error));
    if (failure) showState(failure.status ? failure.message : "the controller does not answer", false);
    $("login").hidden = failure?.status !== 401 && !pending;
    classes(document.querySelector("main"), { stale: failure });
  }
  // A large or busy controller is asked less often.
  setTimeout(wake, Math.max(POLL_MS, Math.min(4 * (performance.now() - started), PATIENCE_MS)));
  await woken;
}
