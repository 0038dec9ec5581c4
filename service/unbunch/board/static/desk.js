// A desk is its link: ?route=3&route=7&desk=North.

import { ask, byId, html, setText } from "./dom.js";
import { badge, shorten } from "./words.js";

const query = new URLSearchParams(location.search);

export const desk = {
  routes: query.getAll("route").filter(Boolean),
  name: query.get("desk")?.slice(0, 80) || null,
};

export function deskLabel() {
  const { routes, name } = desk;
  const which =
    routes.length > 3
      ? `${routes.length} routes`
      : `Route${routes.length > 1 ? "s" : ""} ${routes.join(", ")}`;
  return shorten([name, routes.length ? which : "All routes"].filter(Boolean).join(": "), 40);
}

function link(routes, name) {
  const url = new URL(location.pathname, location.origin);
  url.search = new URLSearchParams([...routes.map((id) => ["route", id]), ...(name ? [["desk", name]] : [])]);
  return url.href;
}

export async function chooseDesk(known) {
  const form = byId("desk").querySelector("form");
  const unheard = desk.routes.filter((id) => !known.some((route) => route.route_id === id));
  const choices = [...unheard.map((id) => ({ route_id: id })), ...known].map((route) => {
    const box = html("input", {
      type: "checkbox",
      value: route.route_id,
      checked: desk.routes.includes(route.route_id) && "",
    });
    return html("label", {}, box, Object.values(badge(route)).join(" ").trim());
  });
  byId("desk-routes").replaceChildren(...choices);
  Object.assign(form.elements.desk, { value: desk.name ?? "" });
  form.elements.find.value = "";
  form.oninput = () => {
    const sought = form.elements.find.value.trim().toLowerCase();
    for (const choice of choices) choice.hidden = !choice.textContent.toLowerCase().includes(sought);
    const ticked = [...form.querySelectorAll(":checked")].map((box) => box.value);
    byId("desk-link").href = link(ticked, form.elements.desk.value.trim());
    setText(byId("desk-link"), byId("desk-link").href);
  };
  form.oninput();
  const choice = await ask(byId("desk"));
  if (choice)
    location.assign(choice === "all" ? link([], form.elements.desk.value.trim()) : byId("desk-link").href);
}
