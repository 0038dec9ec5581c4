// A bus's own page. Every moment here is on the monotonic clock: a phone's time of day may be wrong.

import { byId, newId, setText, stored } from "./dom.js";
import { minutes } from "./words.js";

// The board answers within 5 s, with news or without.
const NO_SIGNAL_S = 8;
const AGAIN_S = 1;
const ENDING_SHOWN_S = 15;
const STANDING_M_S = 0.5;
const STANDING_FOR_S = 2;
const SPEED_GOOD_FOR_S = 10;
// A bus that stands earlier than this is at another stop, or at a light.
const DUE_WITHIN_S = 15;
const RAN_ITS_COURSE = ["passed", "time_reached", "stop_missed", "carried_on", "trip_ended"];
const COLOURS = ["auto", "day", "night"];

const vehicleId = decodeURIComponent(location.pathname.split("/").at(-1));
const now = () => performance.now() / 1000;

const given = location.hash.match(/^#token=([!-~]+)$/)?.[1];
history.replaceState(null, "", location.pathname + location.search);
const ownToken = given ?? stored.get(`link-${vehicleId}`);
const isPreview = new URLSearchParams(location.search).has("preview") || !ownToken;
const token = isPreview ? stored.get("token") : ownToken;

/** The board's last reply, and when it came. */
let cab = null;
let heardAt = now();
let refusal = null;
let isSignedOn = !isPreview && sessionStorage.getItem(`on-${vehicleId}`) === "yes";
let asking = new AbortController();
/** The instruction in hand: how many of its stops are done, and when the hold at the next one began. */
let progress = { id: null, done: 0, startedAt: null };
let ending = null;
let motion = { at: -Infinity, standingSince: null };
let lastSounded = null;
let audio = null;

async function request(path, body, signal) {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const fields = { vehicle_id: vehicleId, ...body };
  const reply = isPreview
    ? await fetch(`../api/${path}?${new URLSearchParams(fields)}`, { headers, signal })
    : await fetch(`../api/${path}`, { method: "POST", headers, body: JSON.stringify(fields), signal, keepalive: true });
  if (!reply.ok) throw Object.assign(new Error(), { status: reply.status });
  return reply.json();
}

const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

async function listen() {
  for (;;) {
    const own = (asking = new AbortController());
    const limit = setTimeout(() => own.abort(), 1000 * NO_SIGNAL_S);
    try {
      const seen = now() - heardAt < AGAIN_S ? (cab?.version ?? "") : "";
      const fresh = await request("cab", { seen, is_signed_on: isSignedOn && !document.hidden }, own.signal);
      if (given && !cab) stored.set(`link-${vehicleId}`, given);
      [cab, heardAt, refusal] = [fresh, now(), null];
      show();
    } catch (error) {
      refusal = error.status < 500 ? error.status : null;
      // A failure that is known need not wait to be noticed.
      if (!own.signal.aborted) heardAt = -Infinity;
      show();
      if (!own.signal.aborted) await pause(refusal ? 5 * AGAIN_S : AGAIN_S);
    }
    clearTimeout(limit);
  }
}

async function answer(response) {
  const body = { id: newId(), action_id: progress.id, response };
  while (!isPreview) {
    try {
      return await request("cab/responses", body);
    } catch (error) {
      if (error.status < 500) return;
      await pause(2 * AGAIN_S);
    }
  }
}

/** "moving", "standing", or null if the device does not say. */
function movement() {
  if (now() - motion.at > SPEED_GOOD_FOR_S) return null;
  return motion.standingSince !== null && now() - motion.standingSince >= STANDING_FOR_S ? "standing" : "moving";
}

function noteSpeed({ coords: { speed } }) {
  if (speed === null) return;
  motion = { at: now(), standingSince: speed < STANDING_M_S ? (motion.standingSince ?? now()) : null };
}

function end(sign, order) {
  ending = { sign, order, until: now() + ENDING_SHOWN_S };
  progress.startedAt = null;
}

/** The stop in hand and its seconds left, once the instruction has been brought up to this moment. */
function advance() {
  const { instruction } = cab;
  const since = now() - heardAt;
  const isLapsed = instruction && instruction.lapses_in_s <= since;
  if (progress.id && (isLapsed || instruction?.action_id !== progress.id)) {
    const isOver = isLapsed || (cab.ended_action_id === progress.id && RAN_ITS_COURSE.includes(cab.ended_reason));
    if (progress.isOpen && !isOver) end("✕", `${progress.isSkip ? "Skip" : "Hold"} cancelled`);
    else if (progress.startedAt !== null) end("✓", "Hold over");
    progress = { id: null, done: 0, startedAt: null };
  }
  if (!instruction || isLapsed) return null;
  if (progress.id === null || progress.departAt !== instruction.depart_at) {
    const startedAt = progress.id === null ? null : progress.startedAt;
    progress = { id: instruction.action_id, departAt: instruction.depart_at, done: 0, startedAt };
    progress.isSkip = instruction.action === "skip";
    ending = null;
  }
  // The feed runs behind, so it does not end a countdown that is running.
  if (progress.startedAt === null) progress.done = Math.max(progress.done, instruction.stops_passed);
  const stop = instruction.stops[progress.done];
  progress.isOpen = Boolean(stop);
  if (!stop) return null;
  const isDue = progress.done === instruction.stops_passed && (instruction.due_in_s ?? 0) - since < DUE_WITHIN_S;
  if (motion.standingSince === null && movement()) progress.startedAt = null;
  else if (movement() === "standing" && isDue && !progress.isSkip && !ending) progress.startedAt ??= motion.standingSince;
  const leftS = instruction.depart_at
    ? instruction.leaves_in_s - since
    : stop.hold_s - (progress.startedAt === null ? 0 : now() - progress.startedAt);
  if (progress.isSkip || leftS > 0) return { stop, leftS };
  if (progress.startedAt !== null) end("✓", "Hold over");
  progress.done++;
  progress.isOpen = progress.done < instruction.stops.length;
  return null;
}

function picture() {
  const trouble = (order, note) => ({ state: "trouble", sign: "⊘", order, note });
  if (refusal === 404) return trouble("Not in use", "The control room has turned these pages off.");
  if (refusal) return trouble("Link not valid", "Ask the control room for this bus's link.");
  if (!isPreview && !isSignedOn)
    return { state: "off", note: "Sign on while parked. Holds then come here. Safety and the control room come first." };
  if (now() - heardAt > NO_SIGNAL_S) return trouble("No signal", "No advice for now.");
  if (!cab) return { state: "blank" };
  if (cab.trouble === "stale") return trouble("No live data", "No advice for now.");
  const inHand = advance();
  if (ending?.until < now()) ending = null;
  if (ending) return { state: "ended", sign: ending.sign, order: ending.order };
  if (!inHand) {
    const isUnknown = cab.trouble && movement() !== "moving";
    return { state: "blank", note: isUnknown ? "This bus is not on a trip yet." : "" };
  }
  const { stop, leftS } = inHand;
  if (progress.isSkip) return { state: "skip", order: "Skip", place: stop.name, note: "unless someone is getting off" };
  if (progress.startedAt !== null)
    return { state: "counting", order: "Hold", figure: minutes(Math.ceil(leftS)), place: stop.name };
  return progress.departAt
    ? { state: "next", order: "Hold until", figure: progress.departAt, place: stop.name }
    : { state: "next", order: "Next hold", figure: spoken(stop.hold_s), place: stop.name };
}

const spoken = (seconds) => (seconds % 60 ? `${seconds} s` : `${seconds / 60} min`);

function show() {
  const { state, ...words } = picture();
  document.body.dataset.state = state;
  for (const name of ["sign", "order", "figure", "place", "note"]) setText(byId(name), words[name] ?? "");
  byId("place").classList.toggle("long", words.place?.length > 22);
  const mayTouch = movement() !== "moving";
  const offered = {
    "sign-on": state === "off",
    choices: state === "off",
    "sign-off": isSignedOn && ["blank", "trouble"].includes(state) && mayTouch,
    "at-stop": state === "next" && mayTouch,
    // It takes the place of the button that began the countdown, where a second tap must not find it.
    cant: !isPreview && ((state === "counting" && now() - progress.startedAt > 1) || (state === "skip" && mayTouch)),
  };
  for (const [id, isOffered] of Object.entries(offered)) byId(id).hidden = !isOffered;
  const bus = `Bus ${cab?.vehicle_label ?? vehicleId}`;
  const route = cab?.route_name?.length <= 7 ? `Route ${cab.route_name}` : cab?.route_name;
  setText(byId("bus"), [isPreview && "Preview", bus, route].filter(Boolean).join(" · "));
  const colours = stored.get("colours") ?? "auto";
  const isNight = cab?.is_night ?? matchMedia("(prefers-color-scheme: dark)").matches;
  document.documentElement.dataset.theme = colours === "auto" ? (isNight ? "night" : "day") : colours;
  setText(byId("colours"), `Colours: ${colours}`);
  setText(byId("sound"), `Sound: ${stored.get("sound") ?? "off"}`);
  const news = ["next", "skip", "ended"].includes(state) ? [progress.id, words.order, words.place].join() : lastSounded;
  if (news !== lastSounded) chime();
  lastSounded = news;
}

function chime() {
  if (stored.get("sound") !== "on") return;
  audio ??= new AudioContext();
  audio.resume();
  const tone = new OscillatorNode(audio, { frequency: 660 });
  tone.connect(new GainNode(audio, { gain: 0.2 })).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.25);
}

let speedWatch = null;

/** A browser gives both only to a page on HTTPS, and takes the first back whenever the page is hidden. */
function useDevice() {
  if (!isSignedOn || document.hidden) return;
  navigator.wakeLock?.request("screen").catch(() => {});
  speedWatch ??= navigator.geolocation.watchPosition(noteSpeed, () => {}, { enableHighAccuracy: true });
}

function signOn(isOn) {
  isSignedOn = isOn;
  sessionStorage.setItem(`on-${vehicleId}`, isOn ? "yes" : "no");
  useDevice();
  asking.abort();
}

function onClick(id, act) {
  byId(id).addEventListener("click", () => {
    act();
    show();
  });
}

onClick("sign-on", () => {
  signOn(true);
  chime();
});
onClick("sign-off", () => signOn(false));
onClick("at-stop", () => {
  progress.startedAt = now();
  answer("acknowledged");
});
onClick("cant", () => {
  answer("declined");
  end("✕", `No ${progress.isSkip ? "skip" : "hold"}`);
  Object.assign(progress, { done: Infinity, isOpen: false });
});
onClick("sound", () => {
  stored.set("sound", stored.get("sound") === "on" ? "off" : "on");
  chime();
});
onClick("colours", () => stored.set("colours", COLOURS[(COLOURS.indexOf(stored.get("colours") ?? "auto") + 1) % 3]));
document.addEventListener("visibilitychange", () => {
  // The monotonic clock may have stopped while the device slept.
  heardAt = -Infinity;
  useDevice();
  asking.abort();
  show();
});
addEventListener("hashchange", () => location.reload());

useDevice();
setInterval(show, 250);
show();
listen();
