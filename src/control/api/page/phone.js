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
  transfer: ({ status }) => tell(status < 300 ? "Transferred" : `The transfer failed with ${status}`),
  digit: ({ digit, side }) => side || tell(`They pressed ${digit}`),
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
  const item = ({ id, uri, state, error, messages }) => {
    const row = element("li", { className: state, textContent: `${uri} · ${error ?? state}` });
    if (messages?.waiting) {
      const onclick = () => api("POST", "calls", { to: messages.mailbox ?? uri, account: id });
      row.append(element("button", { textContent: `Voicemail: ${messages.new || "some"} new`, onclick }));
    }
    return row;
  };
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
  const transfer = $(".transfer", root);
  const actions = {
    "hang-up": () => api("DELETE", path),
    transfer: () => offerTransfer(id, transfer),
    conference: () => api("POST", "conference", { calls: conferenceWith(id) }),
    rejoin: () => api("POST", "conference", { calls: [id] }),
    split: () => api("DELETE", `conference/${encodeURIComponent(id)}`),
  };
  root.onclick = ({ target: { dataset } }) => {
    if (dataset.do) (actions[dataset.do] ?? (() => api("POST", `${path}/${dataset.do}`)))();
  };
  root.onchange = ({ target }) => {
    if (target.dataset.set) api("POST", `${path}/${target.dataset.set}`, { mode: +target.value || null });
    transfer.to.disabled = !!transfer.call.value;
  };
  transfer.onsubmit = (event) => {
    event.preventDefault();
    const body = transfer.call.value ? { to_call: transfer.call.value } : { to: transfer.to.value };
    api("POST", `${path}/transfer`, body).then(() => (transfer.hidden = true));
  };
  const plotOf = (name, top) => new Plot($(`[data-plot=${name}]`, root), top);
  cards.set(id, { root, path, mode: plotOf("mode", 26), loss: plotOf("loss", 4), jitter: plotOf("jitter", 4), mos: plotOf("mos", 5) });
  $("#calls").prepend(root);
  return cards.get(id);
}

// The phone's other calls that have been answered.
function otherCalls(id) {
  const calls = [...cards.values()].map((card) => card.call);
  return calls.filter((call) => call.id !== id && call.kind !== "relayed" && call.state === "active");
}

// A call joins the conference if there is one. Otherwise all the calls start one.
function conferenceWith(id) {
  const others = otherCalls(id);
  return others.some((call) => call.conference) ? [id] : [id, ...others.map((call) => call.id)];
}

function offerTransfer(id, form) {
  const choices = otherCalls(id).map((call) => new Option(`To the call with ${title(call)}`, call.id));
  form.call.replaceChildren(...choices, new Option("To a number", ""));
  form.to.disabled = !!form.call.value;
  form.hidden = !form.hidden;
}

function title(call) {
  const party = call.asserted_identity?.uri ?? (call.kind === "outgoing" ? call.to : call.from);
  return call.asserted_identity?.name ?? call.name ?? party.replace(/^(sips?|tel):|[@;].*/g, "");
}

function showParticulars(root, { asserted_identity, diversions, headers }) {
  const lines = [
    ...(asserted_identity ? [`The provider says it is ${asserted_identity.uri}`] : []),
    ...diversions.map(({ uri, name, reason }) => `Forwarded by ${name ?? uri}${reason ? ` (${reason})` : ""}`),
    ...headers.filter(({ name }) => /^(x-|subject$|user-to-user$)/i.test(name)).map(({ name, value }) => `${name}: ${value}`),
  ];
  $(".particulars", root).replaceChildren(...lines.map((textContent) => element("li", { textContent })));
}

function showCall(call) {
  const card = Object.assign(cards.get(call.id) ?? addCard(call.id), { call });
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
  $("h2", root).textContent = title(call);
  showParticulars(root, call);
  $(".address", root).textContent = isOurs ? `${call.kind} · ${party}` : `relayed · ${call.from} → ${call.to}`;
  $(".state", root).textContent = isActive ? (hold ?? (call.conference ? `In conference · ${clock}` : clock)) : `${call.state}…`;
  const shown = {
    answer: isOffered,
    reject: isOffered,
    hold: isActive && !call.held,
    resume: call.held,
    transfer: isActive,
    conference: isActive && !call.conference && otherCalls(call.id).length > 0,
    rejoin: call.conference === "unattended",
    split: !!call.conference,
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
    "Estimated MOS": legs.map(({ mos_estimate }) => mos_estimate?.average.toFixed(1) ?? "–").join(" ↔ "),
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

function plot({ id, legs: [leg, far] }) {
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
  // What a relay sends to one side is what it receives from the other.
  card.mos.add(leg.mos_estimate?.latest ?? null, far?.mos_estimate?.latest);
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
  const lines = $("#dial").headers.value.split("\n").filter((line) => line.trim());
  const headers = lines.map((line) => {
    const [name, ...value] = line.split(":");
    return { name: name.trim(), value: value.join(":").trim() };
  });
  api("POST", "calls", { to: $("#dial").to.value, headers }).then(() => $("#dial").reset());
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
