// Replay a run: show the map as it was at the slider's time.
const run = JSON.parse(document.getElementById("replay").dataset.replay);
const [slider, clock, state, cursor, play, speed, lanes, flows] = [
  "time", "clock", "state", "cursor", "play", "speed", "timeline", "flows",
].map((id) => document.getElementById(id));
const cables = [...map.querySelectorAll(".cable")].map((path) => ({
  path,
  ends: JSON.parse(path.dataset.ends),
}));
const axis = { left: Number(lanes.dataset.left), right: Number(lanes.dataset.right) };
const seconds = Math.max(run.end - run.start, 1e-3);
const highest = (values) => values.reduce((a, b) => Math.max(a, b), 0);
const peakMbps = highest(Object.values(run.loads).flat(2));
const latest = (entries, time) => entries?.findLast(([at]) => at <= time);
const some = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;
// More flows than this would hide the map, so then only the interrupted ones are drawn.
const MOST_FLOWS = 100;
const SHOWN_S = 0.25;
const routes = new Map();
let followed;
let playedAt;

function showLinks(time, links, switches) {
  const step = Math.floor((time - run.start) / run.step);
  cables.forEach(({ path, ends }, link) => {
    const mbps = run.loads[link]?.map((lane) => lane[Math.min(step, lane.length - 1)] ?? 0) ?? [0, 0];
    const down = links.includes(link) || ends.some((end) => switches.includes(end));
    path.classList.toggle("down", down);
    path.classList.toggle("crowded", mbps.some((x, way) => x > 0.9 * run.capacities[link][way]));
    path.setAttribute("stroke-width", 1 + 4 * Math.sqrt(highest(mbps) / (peakMbps || 1)));
    const load = down ? "down" : `${mbps[0]} Mbit/s, and ${mbps[1]} back`;
    path.firstChild.textContent = `${ends.join(" - ")}: ${load}`;
  });
}

function showNodes(time, switches, controllers) {
  const since = time - SHOWN_S * Math.max(0.2, playedAt ? speed.value : 1);
  const written = new Map();
  for (const [at, name, count] of run.changes) {
    if (since < at && at <= time) {
      written.set(name, (written.get(name) ?? 0) + count);
    }
  }
  for (const node of nodes) {
    const { name } = node.dataset;
    const count = written.get(name);
    node.classList.toggle("down", switches.includes(name));
    node.classList.toggle("uncommanded", controllers.includes(name));
    node.querySelector(".writing").setAttribute("r", count ? 9 + 3 * Math.log2(count) : 0);
  }
}

function showFlows(time, out) {
  const all = Object.keys(run.paths);
  for (const flow of all) {
    const wanted = all.length <= MOST_FLOWS || out.has(flow) || flow === followed;
    if (wanted && !routes.has(flow)) {
      routes.set(flow, flows.appendChild(document.createElementNS(map.namespaceURI, "path")));
    }
    const route = routes.get(flow);
    route?.setAttribute("d", (wanted && latest(run.paths[flow], time)?.[1]) || "");
    route?.setAttribute("class", `flow ${out.has(flow) ? "out" : ""} ${flow === followed ? "chosen" : ""}`);
  }
}

function showTime(wanted) {
  const time = clamp(wanted, run.start, run.end);
  const [, links, switches, controllers] = latest(run.damage, time) ?? [0, [], [], []];
  const outages = run.outages.filter(([at, length]) => at <= time && time < at + length);
  const out = new Set(outages.map(([, , flow]) => String(flow)));
  showLinks(time, links, switches);
  showNodes(time, switches, controllers);
  showFlows(time, out);
  slider.value = time;
  clock.value = `${time.toFixed(2)} s`;
  const left = axis.left + ((time - run.start) / seconds) * (axis.right - axis.left);
  cursor.setAttribute("transform", `translate(${left})`);
  const down = [
    ...links.map((link) => `link ${cables[link].ends.join(" - ")}`),
    ...switches.map((name) => `switch ${name}`),
    ...controllers.map((name) => (name ? `the controller at ${name}` : "the controller")),
  ];
  const way = latest(run.paths[followed], time)?.[2];
  state.textContent = [
    down.length ? `Down: ${down.join(", ")}.` : "Nothing is down.",
    `${some(out.size, "flow")} interrupted.`,
    way ? `The chosen flow ${out.has(followed) ? "last took" : "takes"} ${way}.` : "",
  ].join(" ");
}

function setPlaying(playing) {
  playedAt = playing ? performance.now() : undefined;
  play.textContent = playing ? "Pause" : "Play";
}

function advance() {
  if (playedAt) {
    const now = performance.now();
    const time = slider.valueAsNumber + ((now - playedAt) / 1000) * speed.value;
    playedAt = now;
    showTime(time);
    time < run.end ? requestAnimationFrame(advance) : setPlaying(false);
  }
}

play.addEventListener("click", () => {
  setPlaying(!playedAt);
  if (playedAt && slider.valueAsNumber >= run.end) {
    slider.value = run.start;
  }
  advance();
});
slider.addEventListener("input", () => showTime(slider.valueAsNumber));
document.addEventListener("click", ({ target, clientX }) => {
  const { skip, time, flow } = target.closest("[data-skip], [data-time], [data-flow]")?.dataset ?? {};
  const now = slider.valueAsNumber;
  const frame = lanes.getBoundingClientRect();
  const left = ((clientX - frame.left) / frame.width) * lanes.viewBox.baseVal.width;
  if (flow) {
    followed = flow === followed ? undefined : flow;
    flows.classList.toggle("following", Boolean(followed));
    for (const part of document.querySelectorAll("[data-flow]")) {
      part.classList.toggle("chosen", part.dataset.flow === followed);
    }
  }
  if (skip) {
    const times = run.damage.map(([at]) => at);
    showTime(skip > 0 ? (times.find((at) => at > now) ?? run.end) : (times.findLast((at) => at < now) ?? run.start));
  } else if (time) {
    showTime(Number(time));
  } else if (lanes.contains(target) && left >= axis.left) {
    showTime(run.start + ((left - axis.left) / (axis.right - axis.left)) * seconds);
  } else if (flow) {
    showTime(now);
  }
  if ((time || flow) && target.closest("table")) {
    map.scrollIntoView({ block: "nearest" });
  }
});
showTime(0);
