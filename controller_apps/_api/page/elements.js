// Elements are updated in place, so that a click or a tooltip survives the next poll. Users' text
// only ever becomes textContent.

export const $ = (id) => document.getElementById(id);

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Give `parent` one child for each item, with these tags inside, and `fill` each. */
export function sync(parent, items, [tag, ...inner], fill) {
  const make = (name) => document.createElementNS(parent.namespaceURI, name);
  while (parent.childElementCount > items.length) parent.lastElementChild.remove();
  while (parent.childElementCount < items.length) {
    parent.appendChild(make(tag)).append(...inner.map(make));
  }
  [...parent.children].forEach((child, i) => fill(child, items[i], ...child.children));
}

export function classes(element, flags) {
  element.setAttribute("class", Object.keys(flags).filter((name) => flags[name]).join(" "));
}

export function rate(mbps) {
  const [value, unit] = mbps >= 1000 ? [mbps / 1000, "G"] : mbps >= 1 ? [mbps, "M"] : [mbps * 1000, "k"];
  return `${value.toFixed(value < 10 ? 1 : 0)} ${unit}bit/s`;
}
