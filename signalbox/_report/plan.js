// A plan's layers, and what a failure does to it.
for (const box of document.querySelectorAll("[data-layer]")) {
  const apply = () => {
    for (const part of map.querySelectorAll(`.${box.dataset.layer}`)) {
      part.classList.toggle("off", !box.checked);
    }
  };
  box.addEventListener("change", apply);
  apply();
}
document.addEventListener("pointerover", (event) => {
  const group = event.target.closest("[data-group]")?.dataset.group;
  for (const part of document.querySelectorAll("[data-group]")) {
    part.classList.toggle("lit", part.dataset.group === group);
  }
});

// A click on a node, a link or a row of the table shows that failure. Another one clears it.
const panel = document.getElementById("failure");
const failures = JSON.parse(panel.dataset.failures);
let shownFailure;
function showFailure(failure) {
  shownFailure = failure;
  panel.hidden = !failure;
  for (const path of document.querySelectorAll("#impact path")) {
    path.setAttribute("d", failure?.marks[path.getAttribute("class")] ?? "");
  }
  panel.querySelector("strong").textContent = failure?.title ?? "";
  const item = (textContent) => Object.assign(document.createElement("li"), { textContent });
  panel.querySelector("ul").replaceChildren(...(failure?.lines ?? []).map(item));
}
document.addEventListener("click", (event) => {
  const target = event.target.closest("[data-failure]");
  if (target) {
    const failure = failures[target.dataset.failure];
    showFailure(failure === shownFailure ? undefined : failure);
    if (target.closest("table")) {
      map.scrollIntoView({ block: "nearest" });
    }
  }
});
addEventListener("keydown", (event) => event.key === "Escape" && showFailure());
