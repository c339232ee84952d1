// List what the planning apps propose, with a button for what an operator can do about each.

import { $, classes, setText, sync } from "./elements.js";

const figure = (value) => String(Number(value.toPrecision(3)));

function facts(p) {
  const score = `${p.score} ${figure(p.before)} → ${figure(p.after)}`;
  return [`Because ${p.reason}`, score, !p.advice && `about ${p.rule_changes} rule changes`, p.note];
}

/** The latest first, but open ones before all others. `change` is given the path to post to. */
export function showProposals(proposals, change) {
  const isOpen = (p) => p.state === "open";
  const shown = proposals.filter((p) => p.state !== "dropped");
  shown.sort((a, b) => isOpen(b) - isOpen(a) || b.id - a.id);
  $("proposing").hidden = proposals.length === 0;
  sync($("proposals"), shown, ["li", "b", "span", "button", "small"], (item, p, title, state, button, text) => {
    const action = isOpen(p) && !p.advice ? "apply" : p.can_undo ? "undo" : null;
    classes(item, { [p.state]: true });
    setText(title, `${p.id}. ${p.planner}: ${p.summary}`);
    setText(state, isOpen(p) && p.advice ? "advice" : p.state);
    setText(text, `${facts(p).filter(Boolean).join("; ")}.`);
    setText(button, action === "undo" ? "Undo" : "Apply");
    button.hidden = !action;
    button.ariaLabel = `${button.textContent} proposal ${p.id}`;
    button.onclick = () => change(`proposals/${p.id}/${action}`);
  });
}
