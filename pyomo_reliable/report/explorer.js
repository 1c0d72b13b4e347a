// Draws the data of explorer.py. Names reach the page only as text nodes.
// Sites are numbered within the design, and the number after the last stands for "unserved".
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const MOST_MOVES = 12;
  const side = data.sites.length > 200 ? 5 : 13; // of a candidate on the map
  let design = data.designs[0];
  let down = new Set();

  const number = (value) =>
    (Math.abs(value) < 0.005 ? 0 : value).toLocaleString("en-US", { maximumFractionDigits: Math.abs(value) >= 1000 ? 0 : 2 });
  const chance = (value) => `${Number((100 * value).toPrecision(3))}%`;
  const keyOf = (sites) => [...sites].sort((a, b) => a - b).join();
  const nameOf = (k) => (k < design.open.length ? data.sites[design.open[k]] : "unserved");

  function add(parent, tag, attributes = {}, text = "") {
    const element = document.createElementNS(parent.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  // Without capacities each customer takes its cheapest way. Otherwise the library has solved the
  // state. Gives null if the design cannot operate.
  function stateOf(sites) {
    if (!design.offers) return design.states[keyOf(sites)];
    let cost = 0;
    const amounts = design.offers.map((offers, i) => {
      let best = -1;
      offers.forEach((offer, k) => {
        if (offer !== null && !sites.has(k) && (best < 0 || offer < offers[best])) best = k;
      });
      cost += best < 0 ? Infinity : offers[best];
      return [[best, data.demand[i]]];
    });
    return cost < Infinity ? { cost, amounts } : null;
  }

  function toggle(k) {
    const wasDown = down.delete(k);
    if (!wasDown) down.add(k);
    if (stateOf(down) === undefined) down = new Set(wasDown ? [] : [k]); // not among those solved
    show();
  }

  function loadsOf(state) {
    const loads = new Array(design.open.length + 1).fill(0);
    for (const row of state?.amounts ?? []) for (const [k, amount] of row) loads[k] += amount;
    return loads;
  }

  function drawCustomers(layer, state, normal) {
    const paths = { lane: "", "lane moved": "", customer: "", "customer unserved": "" };
    const largest = data.demand.reduce((a, b) => Math.max(a, b), 0) || 1;
    const thin = Math.max(1, Math.sqrt(data.demand.length / 150));
    data.customerPoints.forEach(([x, y], i) => {
      let kind = state ? "customer" : "customer unserved";
      for (const [k, amount] of state?.amounts[i] ?? []) {
        if (amount === 0) continue;
        if (k === design.open.length) kind = "customer unserved";
        else {
          const stays = normal.amounts[i].some(([before]) => before === k);
          paths[stays ? "lane" : "lane moved"] += `M${x} ${y}L${data.sitePoints[design.open[k]]}`;
        }
      }
      const r = 1 + (1 + 4 * Math.sqrt(data.demand[i] / largest)) / thin;
      paths[kind] += `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
    });
    for (const [kind, d] of Object.entries(paths))
      add(layer, "path", { class: kind, d, "stroke-width": 1.3 / Math.sqrt(thin) });
  }

  // Each label takes the first side of its site where it meets nothing, or is left to the tooltip.
  function drawLabels(layer, marks) {
    const { width, height } = byId("map").viewBox.baseVal;
    const size = Math.max(13, (10 * width) / byId("map").clientWidth); // legible on a phone too
    const line = 1.25 * size;
    const taken = marks.map(({ x, y, r }) => [x - r, y - r, x + r, y + r]);
    const meet = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
    for (const { x, y, r, name } of marks) {
      const letters = [...name];
      const label = add(layer, "text", { "font-size": size }, letters.length > 28 ? `${letters.slice(0, 27).join("")}…` : name);
      const w = label.getComputedTextLength();
      const corners = [[x - w / 2, y - r - line - 2], [x - w / 2, y + r + 2], [x + r + 4, y - line / 2], [x - r - 4 - w, y - line / 2]];
      const box = corners
        .map(([left, top]) => [left, top, left + w, top + line])
        .find((b) => b[0] >= 0 && b[1] >= 0 && b[2] <= width && b[3] <= height && !taken.some((t) => meet(t, b)));
      if (!box) label.remove();
      else {
        taken.push(box);
        label.setAttribute("x", box[0]);
        label.setAttribute("y", box[3] - line / 4);
      }
    }
  }

  function drawMap(state, normal) {
    const layer = byId("network");
    layer.replaceChildren();
    data.sitePoints.forEach(([x, y], j) => {
      if (design.open.includes(j)) return;
      const square = add(layer, "rect", { class: "candidate", x: x - side / 2, y: y - side / 2, width: side, height: side });
      add(square, "title", {}, `${data.sites[j]}: not opened`);
    });
    drawCustomers(layer, state, normal);
    const loads = loadsOf(state);
    const usual = Math.max(...loadsOf(normal).slice(0, -1)) || 1;
    const riskiest = Math.max(...data.risk) || 1;
    const marks = design.open.map((j, k) => {
      const [x, y] = data.sitePoints[j];
      return { j, k, x, y, r: Math.max(7, Math.min(30, 17 * Math.sqrt(loads[k] / usual))), name: nameOf(k) };
    });
    marks.sort((a, b) => b.r - a.r);
    for (const { j, k, x, y, r, name } of marks) {
      const risk = data.risk[j] / riskiest;
      const fill = `hsl(${52 * (1 - risk)} 95% ${72 - 30 * risk}%)`;
      const mark = add(layer, "circle", { class: down.has(k) ? "site down" : "site", cx: x, cy: y, r, fill, "data-site": k });
      const odds = data.risk[j] === null ? "" : `, ${chance(data.risk[j])} chance of being down`;
      add(mark, "title", {}, `${name}: load ${number(loads[k])}${odds}`);
      mark.addEventListener("click", () => toggle(k));
      if (down.has(k)) add(layer, "path", { class: "cross", d: `M${x - 4} ${y - 4}l8 8m0 -8l-8 8` });
    }
    drawLabels(layer, marks);
  }

  function showOutcome(state, normal) {
    const outcome = byId("outcome");
    const when = down.size ? `With ${[...down].map(nameOf).join(", ")} down` : "With nothing down";
    outcome.dataset.total = state ? design.fixed + state.cost : "";
    outcome.replaceChildren();
    if (!state) return outcome.append(`${when}, this design cannot meet the demand.`);
    outcome.append(`${when}, the total cost is `);
    add(outcome, "b", {}, number(design.fixed + state.cost));
    const extra = down.size ? `, which is ${number(state.cost - normal.cost)} more than normal` : "";
    outcome.append(`${extra}. Unserved demand: ${number(loadsOf(state).at(-1))}.`);
  }

  function showMoves(state, normal) {
    const table = byId("moves");
    const ways = (row) => row.map(([k]) => nameOf(k)).join(", ");
    const moved = (state?.amounts ?? []).flatMap((row, i) => (ways(row) === ways(normal.amounts[i]) ? [] : [i]));
    moved.sort((a, b) => data.demand[b] - data.demand[a]);
    table.replaceChildren();
    if (!moved.length) return;
    const line = (tag, ...cells) => {
      const row = add(table, "tr");
      for (const cell of cells) add(row, tag, {}, cell);
    };
    line("th", "Customer", "Normally from", "Now from", "Demand");
    for (const i of moved.slice(0, MOST_MOVES))
      line("td", data.customers[i], ways(normal.amounts[i]), ways(state.amounts[i]), number(data.demand[i]));
    if (moved.length > MOST_MOVES) line("td", `and ${number(moved.length - MOST_MOVES)} more`);
  }

  function show() {
    const [state, normal] = [stateOf(down), stateOf(new Set())];
    const listed = [...byId("scenario").options].some((option) => option.value === keyOf(down));
    byId("scenario").value = listed ? keyOf(down) : "own";
    [...byId("switches").children].forEach((button, k) => button.setAttribute("aria-pressed", down.has(k)));
    if (data.sitePoints) drawMap(state, normal);
    showOutcome(state, normal);
    showMoves(state, normal);
  }

  // The sites that were down stay down, where the other design has them too.
  function choose(chosen) {
    const lost = [...down].map((k) => design.open[k]);
    design = chosen;
    down = new Set(lost.map((j) => design.open.indexOf(j)).filter((k) => k >= 0));
    if (stateOf(down) === undefined) down = new Set();
    [...byId("designs").children].forEach((button, n) => button.setAttribute("aria-pressed", data.designs[n] === design));
    byId("switches").replaceChildren();
    design.open.forEach((_, k) => add(byId("switches"), "button", {}, nameOf(k)).addEventListener("click", () => toggle(k)));
    const menu = byId("scenario");
    menu.replaceChildren();
    add(menu, "option", { value: "" }, "Nothing down");
    for (const [probability, sites] of design.scenarios) {
      const names = sites.length > 3 ? `${sites.length} sites` : sites.map(nameOf).join(", ");
      add(menu, "option", { value: keyOf(sites) }, `${names} down (${probability === null ? "the worst" : chance(probability)})`);
    }
    add(menu, "option", { value: "own", hidden: "" }, "Your own choice");
    show();
  }

  for (const each of data.designs) add(byId("designs"), "button", {}, each.name).addEventListener("click", () => choose(each));
  byId("scenario").addEventListener("change", ({ target }) => {
    down = new Set(target.value.split(",").filter(Boolean).map(Number));
    show();
  });
  choose(design);
})();
