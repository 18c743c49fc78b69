// A phone in a page: the API's worked example. Requests change things, and events redraw them.
// Names and numbers come from strangers, so they reach the page only through textContent.

import { Plot } from "./plot.js";

const MODES = {
  AMR: [4.75, 5.15, 5.9, 6.7, 7.4, 7.95, 10.2, 12.2],
  "AMR-WB": [6.6, 8.85, 12.65, 14.25, 15.85, 18.25, 19.85, 23.05, 23.85],
};

const $ = (selector, root = document) => root.querySelector(selector);
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const accounts = new Map();
const cards = new Map();
let noticeTimer;

function tell(text) {
  Object.assign($("#notice"), { textContent: text, hidden: !text });
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => ($("#notice").hidden = true), 8000);
}

async function api(method, path, body) {
  const response = await fetch(`v1/${path}`, {
    method,
    headers: { Authorization: `Bearer ${sessionStorage.token}`, "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
  });
  const result = response.status === 204 ? null : await response.json();
  if (!response.ok) throw Object.assign(new Error(result.error), { status: response.status });
  return result;
}

const handlers = {
  snapshot(event) {
    accounts.clear();
    event.accounts.forEach((account) => accounts.set(account.id, account));
    showAccounts();
    showCalls(event.calls);
    handlers.audio(event);
  },
  account({ account }) {
    if (account.state === "unregistered") accounts.delete(account.id);
    else accounts.set(account.id, account);
    showAccounts();
  },
  call({ call }) {
    if (!call.end) return showCall(call);
    removeCall(call.id);
    tell(`Call ended: ${call.end.reason}`);
  },
  figures({ calls }) {
    showCalls(calls);
    calls.forEach(plot);
  },
  audio({ audio }) {
    for (const input of $("#audio").elements) {
      input[input.type === "checkbox" ? "checked" : "value"] = audio[input.name] ?? "";
    }
  },
  digit: ({ digit }) => tell(`They pressed ${digit}`),
  device_error: ({ error }) => tell(error),
};

async function connect() {
  try {
    showDevices(await api("GET", "devices"));
  } catch (error) {
    if (error.status !== 401) return reconnect();
    tell(sessionStorage.token ? "That token is not the daemon's." : "");
    return showScreen("#login");
  }
  showScreen("main");
  tell("");
  const url = new URL(`v1/events?figures=true&token=${encodeURIComponent(sessionStorage.token)}`, location);
  const socket = new WebSocket(url.href.replace(/^http/, "ws"));
  socket.onmessage = ({ data }) => {
    const event = JSON.parse(data);
    handlers[event.type]?.(event);
  };
  socket.onclose = reconnect;
}

function reconnect() {
  tell("The daemon does not answer. Trying again…");
  setTimeout(connect, 2000);
}

function showScreen(shown) {
  for (const screen of ["#login", "main"]) $(screen).hidden = screen !== shown;
}

function showAccounts() {
  const item = ({ uri, state, error }) => element("li", { className: state, textContent: `${uri} · ${error ?? state}` });
  $("#accounts").replaceChildren(...[...accounts.values()].map(item));
}

function showDevices(devices) {
  for (const role of ["microphone", "speaker"]) {
    const options = devices.filter((device) => device[role]).map(({ id, name }) => new Option(name, id));
    $("#audio")[role].replaceChildren(new Option("System default", ""), ...options);
  }
}

function showCalls(calls) {
  const listed = new Set(calls.map((call) => call.id));
  [...cards.keys()].filter((id) => !listed.has(id)).forEach(removeCall);
  calls.forEach(showCall);
}

function removeCall(id) {
  cards.get(id)?.root.remove();
  cards.delete(id);
}

function addCard(id) {
  const root = $("#call").content.firstElementChild.cloneNode(true);
  const path = `calls/${encodeURIComponent(id)}`;
  root.onclick = ({ target: { dataset } }) => {
    if (dataset.do === "hang-up") api("DELETE", path);
    else if (dataset.do) api("POST", `${path}/${dataset.do}`);
  };
  root.onchange = ({ target }) => api("POST", `${path}/${target.dataset.set}`, { mode: +target.value || null });
  const plotOf = (name, top) => new Plot($(`[data-plot=${name}]`, root), top);
  cards.set(id, { root, path, mode: plotOf("mode", 26), loss: plotOf("loss", 4), jitter: plotOf("jitter", 4) });
  $("#calls").prepend(root);
  return cards.get(id);
}

function showCall(call) {
  const card = cards.get(call.id) ?? addCard(call.id);
  const { root } = card;
  const [leg] = call.legs;
  const isOurs = call.kind !== "relayed";
  const isActive = call.state === "active";
  const isOffered = call.kind === "incoming" && !isActive;
  const party = call.kind === "outgoing" ? call.to : call.from;
  const clock = `${Math.floor(call.seconds / 60)}:${String(call.seconds % 60).padStart(2, "0")}`;
  const hold = call.held ? "On hold" : leg?.sent.active === false ? "Held by them" : null;
  card.isTalking = isOurs && isActive && !hold;

  root.classList.toggle("talking", isActive && !hold);
  $("h2", root).textContent = call.name ?? party.replace(/^sip:|[@;].*/g, "");
  $(".address", root).textContent = isOurs ? `${call.kind} · ${party}` : `relayed · ${call.from} → ${call.to}`;
  $(".state", root).textContent = isActive ? (hold ?? clock) : `${call.state}…`;
  const shown = {
    answer: isOffered,
    reject: isOffered,
    hold: isActive && !call.held,
    resume: call.held,
    "hang-up": !isOffered,
  };
  for (const button of root.querySelectorAll("[data-do]")) button.hidden = !isOurs || !shown[button.dataset.do];

  $(".media", root).hidden = !leg;
  if (leg) showFacts(root, call.legs);
  const modes = (isOurs && MODES[leg?.codec]) || [];
  for (const select of root.querySelectorAll("[data-set]")) {
    select.parentElement.hidden = !modes.length;
    if (select.length === modes.length + 1) continue;
    select.replaceChildren(new Option("Any mode", ""), ...modes.map((mode) => new Option(mode)));
  }
}

function showFacts(root, legs) {
  const [leg] = legs;
  const figure = (value, scale, unit) => (value === null ? "–" : `${Math.round(value * scale)} ${unit}`);
  const facts = {
    Codec: legs.map(({ codec }) => codec).join(" ↔ "),
    Media: leg.srtp ? "SRTP" : "RTP",
    "Round trip": figure(leg.round_trip_ms, 1, "ms"),
    "Jitter buffer": figure(leg.buffer_ms, 1, "ms"),
    "DTX received": figure(leg.received.dtx, 100, "%"),
    "DTX sent": figure(leg.sent.dtx, 100, "%"),
  };
  const rows = Object.entries(facts).map(([name, value]) => {
    const row = element("div");
    row.append(element("dt", { textContent: name }), element("dd", { textContent: value }));
    return row;
  });
  $(".facts", root).replaceChildren(...rows);
}

function plot({ id, legs: [leg] }) {
  if (!leg) return;
  const card = cards.get(id);
  const { received, sent } = leg;
  // The counts run from the start of the call; the plot shows each second's share.
  const before = card.counts ?? received;
  const lost = Math.max(received.lost - before.lost, 0);
  card.counts = received;
  card.mode.add(received.mode, sent.mode);
  card.loss.add((100 * lost) / (lost + received.packets - before.packets || 1), sent.loss && 100 * sent.loss);
  card.jitter.add(leg.jitter_ms);
}

// The keys send digits during a call, and type a number otherwise.
for (const digits of "123456789*0#") {
  const press = () => {
    const card = [...cards.values()].find((card) => card.isTalking);
    if (card) api("POST", `${card.path}/digits`, { digits });
    else $("#dial").to.value += digits;
  };
  $("#keys").append(element("button", { type: "button", textContent: digits, onclick: press }));
}

$("#dial").onsubmit = (event) => {
  event.preventDefault();
  api("POST", "calls", { to: $("#dial").to.value }).then(() => $("#dial").reset());
};

$("#audio").onchange = ({ target }) => {
  const value = { checkbox: target.checked, range: +target.value }[target.type] ?? (target.value || null);
  api("PATCH", "audio", { [target.name]: value });
};

$("#login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.token = $("#login").token.value.trim();
  connect();
};

addEventListener("unhandledrejection", ({ reason }) => tell(reason.message));
addEventListener("hashchange", () => location.reload());

// `amrd ctl page` puts the token in the fragment, which a browser sends nowhere.
if (location.hash.startsWith("#token=")) {
  sessionStorage.token = decodeURIComponent(location.hash.slice("#token=".length));
  history.replaceState(null, "", location.pathname);
}
connect();
