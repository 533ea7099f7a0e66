"use strict";
// Whatever comes from the daemon enters the page as text nodes, never as markup.

const POLL_MS = 1000;
const ANSWER_MS = 5000;
const byId = (id) => document.getElementById(id);
const words = (name) => name.replaceAll("_", " ");
const count = (number) => number.toLocaleString("en");
const moment = (iso) => `${iso.slice(0, 16).replace("T", " ")} UTC`;
let shownAlarms = "";

function make(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

function say(id, sentence) {
  Object.assign(byId(id), { textContent: sentence || "", hidden: !sentence });
}

const badge = (word) => make("span", `badge ${word}`, word);
const figures = (pairs) =>
  Object.entries(pairs).map(([label, text]) => make("div", "", make("dt", "", label), make("dd", "", text)));

// The 95 % bound gets two digits, and the value as many decimals.
function reading({ value, sigma, unit }) {
  if (value === null) return make("small", "", "not known");
  const scale = Math.floor(Math.log10(2 * sigma || Math.abs(value) || 1));
  const whole = !sigma && Number.isInteger(value);
  const decimals = whole ? 0 : Math.min(Math.max((sigma ? 1 : 3) - scale, 0), 6);
  const tail = `${sigma ? ` ± ${(2 * sigma).toFixed(decimals)}` : ""} ${unit === "1" ? "" : unit}`;
  return make("b", "", value.toFixed(decimals), make("small", "", tail));
}

function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([step]) => seconds >= 2 * step) || [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

function statement(alarm) {
  const facts = [`#${alarm.id}`, `${alarm.monitor} / ${alarm.subject}`, alarm.state];
  if (alarm.shelved_until) facts[2] += ` until ${moment(alarm.shelved_until)}`;
  if (alarm.active && !alarm.confirmed) facts.push("unconfirmed since a restart");
  if (alarm.times_raised > 1) facts.push(`${alarm.times_raised} times`);
  facts.push(moment(alarm.raised_at));
  return make("div", "statement", make("span", "message", alarm.message), make("small", "", facts.join(" · ")));
}

// One row for all alarms about one part. An action on the first reaches the others.
function findingRow(alarms) {
  const [alarm] = alarms;
  const buttons = [...new Set(alarms.flatMap((one) => one.actions))].map((action) =>
    Object.assign(make("button", action, action), { onclick: () => act(alarm.id, action) }));
  const mood = alarm.state === "shelved" ? "shelved" : alarm.acknowledged ? "" : "new";
  return make("div", `alarm ${alarm.severity} ${mood}`,
    make("div", "", make("span", "badge", alarm.severity)),
    make("div", "", ...alarms.map(statement)),
    make("div", "actions", ...buttons));
}

function showAlarms({ alarms, open_alarms, store_fault, nothing_judged }) {
  const total = Object.values(open_alarms).reduce((sum, number) => sum + number, 0);
  const listed = total > alarms.length ? `, of which the ${alarms.length} most urgent` : "";
  const quiet = store_fault ? "Alarms are not known" : nothing_judged ? "Nothing could be judged yet" : "No open alarms";
  byId("alarm-count").textContent = total ? `${total} open alarm${total === 1 ? "" : "s"}${listed}` : quiet;
  byId("controls").style.display = total ? "" : "none";
  // Left alone while nothing changes, so that a button keeps its focus and a click is not lost.
  if (shownAlarms === JSON.stringify(alarms)) return;
  shownAlarms = JSON.stringify(alarms);
  const leads = alarms.filter((alarm) => alarm.finding === alarm.id);
  byId("alarms").replaceChildren(...leads.map((lead) => findingRow(alarms.filter((one) => one.finding === lead.id))));
}

function sourceTile(source, counters) {
  const counted = Object.entries(counters).map(([kind, number]) => `${count(number)} ${words(kind)}`);
  return make("div", `tile ${source.state}`,
    make("b", "", source.name, make("small", "", ` ${source.kind} · ${source.state}`)),
    source.message, make("small", "", counted.join(", ") || "nothing received"));
}

function sensorTile(sensor) {
  const body = sensor.state === "ok" ? reading(sensor) : make("span", "", sensor.message || "silent");
  return make("div", `tile ${sensor.state}`, make("small", "", sensor.name), body);
}

function monitorSection(monitor) {
  const tiles = monitor.estimates.map((estimate) =>
    Object.assign(make("div", "tile", make("small", "", words(estimate.name)), reading(estimate)), { title: estimate.meaning }));
  return make("section", "",
    make("h2", "", monitor.name, make("small", "", monitor.purpose), monitor.state === "running" ? "" : badge(monitor.state)),
    make("p", monitor.coverage?.judged ? "coverage" : "coverage silent", `Since the start, ${monitor.coverage_text}`),
    make("dl", "", ...figures(monitor.figures)), make("div", "tiles", ...tiles));
}

function show(status) {
  document.title = `${status.vehicle} · ridewatch`;
  byId("vehicle").textContent = status.vehicle;
  byId("state").replaceChildren(badge(status.state));
  byId("figures").replaceChildren(...figures({
    "up for": duration(status.uptime_s),
    "frames lost": count(status.sources.reduce((sum, source) => sum + source.lost_frames, 0)),
    "99 % stepped within": status.latency_p99_s ? `${1000 * status.latency_p99_s} ms` : "not known",
    "disk free": `${count(status.disk_free_mb)} MB`,
  }));
  showAlarms(status);
  byId("sources").replaceChildren(...status.sources.map((source) => sourceTile(source, status.counters[source.name])));
  const well = status.sensors.filter((sensor) => sensor.state === "ok");
  byId("sensor-count").textContent = `Sensors: ${well.length} of ${status.sensors.length} ok`;
  byId("sensors").replaceChildren(...status.sensors.map(sensorTile));
  byId("monitors").replaceChildren(...status.monitors.map(monitorSection));
}

async function refresh() {
  try {
    const status = await (await fetch("status.json", { signal: AbortSignal.timeout(ANSWER_MS) })).json();
    show(status);
    say("trouble", status.store_fault);
    document.body.className = "";
  } catch {
    byId("state").replaceChildren(badge("unreachable"));
    say("trouble", "The daemon does not answer. What you see is out of date.");
    document.body.className = "stale";
  }
}

async function act(id, action) {
  try {
    const answer = await fetch(`alarms/${id}/${action}`, {
      method: "POST",
      headers: { Authorization: `Bearer ${encodeURI(byId("token").value.trim())}` },
      body: JSON.stringify({ note: byId("note").value, hours: Number(byId("hours").value) }),
    });
    say("refusal", (await answer.json()).error);
    if (answer.ok) byId("note").value = "";
    if (answer.status === 401) byId("token").focus();
  } catch {
    say("refusal", "The daemon did not answer, so the alarm may be unchanged.");
  }
  await refresh();
}

// A browser never sends what follows the #, and it is taken out of the address bar at once.
function takeToken() {
  if (location.hash) sessionStorage.token = location.hash.slice(1);
  history.replaceState(null, "", location.pathname);
  byId("token").value = sessionStorage.token || "";
}

addEventListener("hashchange", takeToken);
takeToken();
(async function poll() {
  await refresh();
  setTimeout(poll, POLL_MS);
})();
