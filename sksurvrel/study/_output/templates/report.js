"use strict";
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const plain = text => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();
const form = document.getElementById("filter"), find = document.getElementById("find");
const selects = all("select", form), sites = all("[data-site]");

function showView() {
  const chosen = selects.map(select => String(select.selectedIndex));
  const matches = key => !key || key.split(".").every((level, k) => level === "*" || level === chosen[k]);
  for (const group of all("[data-group]")) {
    const shown = all("[data-view]", group).filter(view => !view.toggleAttribute("hidden", !matches(view.dataset.view)));
    for (const notice of all("[data-otherwise]", group)) notice.hidden = shown.length > 0;
  }
  const unit = selects.find(select => "units" in select.dataset);
  for (const point of all("[data-unit]")) point.classList.toggle("picked", +point.dataset.unit === unit.selectedIndex);
  const words = selects.map(select => `${select.previousElementSibling.textContent}: ${select.value}`).join(" · ");
  for (const line of all(".chosen")) line.textContent = words;
}

function showSites() {
  const wanted = plain(find.value);
  for (const site of sites) site.hidden = !plain(site.dataset.site).includes(wanted);
  for (const link of all(".headline a")) link.closest("tr").hidden = document.querySelector(link.hash).hidden;
  const found = sites.filter(site => !site.hidden).length;
  document.getElementById("found").textContent = wanted ? `${found} of ${sites.length} sites` : "";
}

form.hidden = false;
form.addEventListener("submit", event => event.preventDefault());
for (const select of selects) select.addEventListener("change", showView);
find.addEventListener("input", showSites);

let opened = [];
addEventListener("beforeprint", () => (opened = all("details:not([open])")).forEach(each => (each.open = true)));
addEventListener("afterprint", () => opened.forEach(each => (each.open = false)));
