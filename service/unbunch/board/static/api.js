// The board's JSON routes.

import { stored } from "./dom.js";

const READ_WITHIN_MS = 5000;
const WRITE_WITHIN_MS = 30000;

let token = stored.get("token");

export const hasToken = () => Boolean(token);

export function setToken(given) {
  token = given.trim().replace(/[^!-~]/g, "?");
  stored.set("token", token);
}

async function request(path, options = {}) {
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  let reply;
  try {
    reply = await fetch(`api/${path}`, { ...options, headers });
  } catch {
    throw new Error("the board did not answer");
  }
  if (reply.ok) return reply;
  const body = await reply.json().catch(() => ({}));
  throw Object.assign(new Error(body.error ?? `the board answered ${reply.status}`), {
    status: reply.status,
  });
}

export async function get(path, query) {
  const reply = await request(`${path}?${new URLSearchParams(query)}`, {
    signal: AbortSignal.timeout(READ_WITHIN_MS),
  });
  return reply.json();
}

export const post = (path, body) =>
  request(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(WRITE_WITHIN_MS),
  });

/** A plain link could not carry the token. */
export async function download(name) {
  const href = URL.createObjectURL(await (await request(name)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), WRITE_WITHIN_MS);
}
