// The drawing of the network, which can be dragged and zoomed.

import { $, classes, rate, setText, sync } from "./elements.js";
import { layOut } from "./layout.js";

const MARGIN = [70, 30];
const FULL = 0.8;

export class NetworkMap {
  #places = new Map();
  #shape = "";
  #view = { zoom: 1, x: 0, y: 0 };
  #state = null;

  constructor(onPick) {
    const svg = $("map");
    this.onPick = onPick;
    svg.onwheel = (event) => {
      event.preventDefault();
      const { zoom, x, y } = this.#view;
      const box = svg.getBoundingClientRect();
      const [px, py] = [event.clientX - box.left, event.clientY - box.top];
      const by = Math.min(60, Math.max(1, zoom * Math.exp(-event.deltaY / 400))) / zoom;
      this.#look({ zoom: zoom * by, x: px - (px - x) * by, y: py - (py - y) * by });
    };
    svg.onpointermove = ({ buttons, movementX, movementY }) => {
      const { zoom, x, y } = this.#view;
      if (buttons) this.#look({ zoom, x: x + movementX, y: y + movementY });
    };
    $("fit").onclick = () => this.#look({ zoom: 1, x: 0, y: 0 });
    new ResizeObserver(() => this.#draw()).observe(svg);
  }

  /** `route` has the names along the chosen flow's path, and `picked` is a switch's. */
  show(topology, route, picked) {
    const pairs = topology.links.map((link) => [link.source, link.target]);
    pairs.push(...topology.islands.flatMap(([first, ...rest]) => rest.map((name) => [first, name])));
    const shape = JSON.stringify([topology.switches.map((s) => [s.name, s.lat]), pairs]);
    if (shape !== this.#shape) [this.#shape, this.#places] = [shape, layOut(topology.switches, pairs)];
    this.#state = { ...topology, route, picked };
    this.#draw();
  }

  #look(view) {
    this.#view = view;
    this.#draw();
  }

  #pixels() {
    const { width, height } = $("map").getBoundingClientRect();
    const { zoom, x, y } = this.#view;
    const ranges = [0, 1].map((axis) => {
      const values = [...this.#places.values()].map((point) => point[axis]);
      return [Math.min(...values), Math.max(...values)];
    });
    const size = [width, height];
    const fits = ranges.map(([low, high], axis) => (size[axis] - 2 * MARGIN[axis]) / (high - low || 1));
    const place = (value, axis) =>
      ((value - (ranges[axis][0] + ranges[axis][1]) / 2) * Math.min(...fits) + size[axis] / 2) * zoom + [x, y][axis];
    return new Map([...this.#places].map(([name, point]) => [name, point.map(place)]));
  }

  #draw() {
    if (!this.#state) return;
    const at = this.#pixels();
    const line = (names) => names.filter((n) => at.has(n)).map((n, i) => `${i ? "L" : "M"}${at.get(n)}`).join("");
    sync($("islands"), this.#state.islands, ["path", "title"], (path, names, title) => {
      path.setAttribute("d", line([...names, names[0]]));
      setText(title, `legacy switches between ${names.join(", ")}`);
    });
    $("route").setAttribute("d", line(this.#state.route));
    this.#drawLinks(at);
    this.#drawSwitches(at);
  }

  #drawLinks(at) {
    const { links } = this.#state;
    const busiest = links.reduce((most, link) => Math.max(most, ...link.load_mbps), 1e-9);
    const parallel = new Map();
    sync($("links"), links, ["path", "title"], (path, link, title) => {
      const [[ax, ay], [bx, by]] = [at.get(link.source), at.get(link.target)];
      const pair = JSON.stringify([link.source, link.target]);
      const rank = parallel.set(pair, (parallel.get(pair) ?? -1) + 1).get(pair);
      const bend = 0.12 * Math.ceil(rank / 2) * (-1) ** rank;
      const control = [(ax + bx) / 2 + bend * (ay - by), (ay + by) / 2 + bend * (bx - ax)];
      const load = Math.max(...link.load_mbps);
      path.setAttribute("d", `M${ax},${ay}Q${control} ${bx},${by}`);
      path.setAttribute("stroke-width", 1.2 + (6 * load) / busiest);
      classes(path, { busy: load > 0, full: load > FULL * link.capacity_mbps, drained: link.drained, down: !link.up });
      const state = link.up ? `${link.load_mbps.map(rate).join(" and ")} of ${rate(link.capacity_mbps)}` : "down";
      setText(title, `${link.source}:${link.source_port} - ${link.target}:${link.target_port}\n${state}`);
    });
  }

  #drawSwitches(at) {
    const { switches, route, picked } = this.#state;
    const masters = [...new Set(switches.map((s) => s.master).filter(Boolean))].sort();
    const matters = (s) => !s.up || s.name === picked || route.includes(s.name);
    const labelled = fitLabels([...switches.filter(matters), ...switches.filter((s) => !matters(s))], at);
    sync($("switches"), switches, ["g", "circle", "text", "title"], (group, s, dot, label, title) => {
      const side = labelled.get(s.name);
      const hue = (210 + 137 * masters.indexOf(s.master)) % 360;
      group.setAttribute("transform", `translate(${at.get(s.name)})`);
      group.style.setProperty("--master", s.master ? `hsl(${hue} 60% 48%)` : "");
      group.onclick = () => this.onPick(s.name);
      classes(group, { down: !s.up, drained: s.drained, picked: s.name === picked, crowded: !side });
      dot.setAttribute("r", switches.length > 100 ? 3.5 : 5.5);
      label.setAttribute("x", 8 * (side ?? 1));
      label.setAttribute("y", -6);
      label.setAttribute("text-anchor", side < 0 ? "end" : "start");
      setText(label, s.name);
      const facts = s.up ? [`${s.rules} rules, ${s.rule_ms} ms each`] : ["down"];
      setText(title, [`${s.name} (${s.dpid})`, ...facts, ...(s.master ? [`master: ${s.master}`] : [])].join("\n"));
    });
  }
}

/** For each switch in turn, the side (1 or -1) on which its name covers no other. */
function fitLabels(switches, at) {
  const sides = new Map();
  const boxes = [...at.values()].map(([x, y]) => [x - 5, x + 5, y + 10]);
  for (const { name } of switches) {
    const [x, y] = at.get(name);
    for (const side of [1, -1]) {
      const ends = [x + 8 * side, x + (8 + 7 * name.length) * side];
      const box = [Math.min(...ends), Math.max(...ends), y];
      if (boxes.some(([left, right, top]) => left < box[1] && box[0] < right && Math.abs(top - y) < 10)) continue;
      boxes.push(box);
      sides.set(name, side);
      break;
    }
  }
  return sides;
}
