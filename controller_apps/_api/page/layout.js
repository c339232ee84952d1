// Where each switch goes: by its coordinates if most have some, and otherwise by its links.

const PIVOTS = 40;
const ROUNDS = 60;

/** Returns a Map from each switch's name to [x, y], in any unit. */
export function layOut(switches, pairs) {
  const index = new Map(switches.map((s, i) => [s.name, i]));
  const neighbours = switches.map(() => []);
  for (const [a, b] of pairs) {
    neighbours[index.get(a)].push(index.get(b));
    neighbours[index.get(b)].push(index.get(a));
  }
  const located = switches.filter(isLocated);
  const points =
    2 * located.length > switches.length ? onMap(switches, located, neighbours) : byHops(neighbours);
  return new Map(switches.map((s, i) => [s.name, points[i]]));
}

const isLocated = (s) => s.lat !== null && s.lon !== null;
const mean = (values) => values.reduce((a, b) => a + b, 0) / values.length;
const centre = (points) => [0, 1].map((axis) => mean(points.map((point) => point[axis])));

function onMap(switches, located, neighbours) {
  const squeeze = Math.max(0.2, Math.cos((mean(located.map((s) => s.lat)) * Math.PI) / 180));
  const project = (s) => [s.lon * squeeze, -s.lat];
  const middle = centre(located.map(project));
  const points = switches.map((s) => (isLocated(s) ? project(s) : middle));
  for (let round = 0; round < ROUNDS; round++) {
    switches.forEach((s, i) => {
      if (isLocated(s) || !neighbours[i].length) return;
      const [x, y] = centre(neighbours[i].map((j) => points[j]));
      points[i] = [x + 0.1 * Math.cos(i), y + 0.1 * Math.sin(i)];
    });
  }
  return points;
}

function hopsFrom(start, neighbours) {
  const hops = neighbours.map(() => Infinity);
  const queue = [start];
  hops[start] = 0;
  for (const node of queue) {
    for (const next of neighbours[node]) {
      if (hops[next] === Infinity) queue.push(next), (hops[next] = hops[node] + 1);
    }
  }
  return hops.map((h) => (h === Infinity ? hops[queue.at(-1)] + 2 : h));
}

// Stress minimisation by stochastic descent (Zheng, Pawar and Goodman, 2018). A large network
// keeps only its links and the distances to a few pivots.
function byHops(neighbours) {
  let seed = 1;
  const random = () => (seed = (seed * 16807) % 2147483647) / 2147483647;
  const size = neighbours.length;
  const terms = neighbours.flatMap((others, i) => others.map((j) => [i, j, 1]));
  const stride = size > 300 ? Math.ceil(size / PIVOTS) : 1;
  for (let i = 0; i < size; i += stride) {
    hopsFrom(i, neighbours).forEach((hops, j) => hops > 1 && terms.push([i, j, hops]));
  }
  for (let i = terms.length - 1; i > 0; i--) {
    const j = Math.floor(random() * (i + 1));
    [terms[i], terms[j]] = [terms[j], terms[i]];
  }
  const points = neighbours.map(() => [random(), random()]);
  const widest = terms.reduce((most, term) => Math.max(most, term[2]), 1) ** 2;
  for (let round = 0; round < ROUNDS; round++) {
    const step = widest * (0.01 / widest) ** (round / ROUNDS);
    for (const [i, j, hops] of terms) {
      const [a, b] = [points[i], points[j]];
      const [dx, dy] = [a[0] - b[0], a[1] - b[1]];
      const length = Math.hypot(dx, dy) || 1e-6;
      const pull = (Math.min(1, step / hops ** 2) * (length - hops)) / (2 * length);
      a[0] -= pull * dx, (a[1] -= pull * dy);
      b[0] += pull * dx, (b[1] += pull * dy);
    }
  }
  return points;
}
