// Keeps a page current, runs its clock, and previews a schedule. The server alone decides time and money.
"use strict";
const here = document.body.dataset.here;
let pulse = JSON.parse(document.body.dataset.pulse);
let heardAt = performance.now();
let isOffline = false;
let isLeaving = false;

function showClock() {
  const clock = document.getElementById("clock");
  const passed = pulse.paused ? 0 : (performance.now() - heardAt) / 1000;
  const left = pulse.seconds === null ? null : Math.max(0, Math.ceil(pulse.seconds - passed));
  const time = left === null ? "" : `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}`;
  clock.textContent = isOffline ? "Reconnecting…" : pulse.paused ? `Paused ${time}` : time;
  clock.classList.toggle("urgent", isOffline || (left !== null && left <= 15 && !pulse.paused));
}

// The instructor's page changes with every move, so it is replaced in place, keeping the focus and the scroll.
async function refresh() {
  const page = new DOMParser().parseFromString(await (await fetch(here)).text(), "text/html");
  const focused = document.activeElement.id;
  const opened = [...document.querySelectorAll("details[open][id]")].map((details) => details.id);
  for (const part of ["main", "#status"]) document.querySelector(part).replaceWith(page.querySelector(part));
  for (const id of opened) document.getElementById(id)?.setAttribute("open", "");
  document.getElementById(focused)?.focus({ preventScroll: true });
}

async function poll() {
  try {
    const answer = await fetch(`${here}/pulse`, { signal: AbortSignal.timeout?.(8000) });
    const latest = answer.ok ? await answer.json() : { ...pulse, version: "gone" };
    if (latest.version !== pulse.version && !isLeaving) {
      if (!answer.ok || !document.body.classList.contains("live")) return location.replace(here);
      await refresh();
    }
    [pulse, heardAt, isOffline] = [latest, performance.now(), false];
  } catch {
    isOffline = true;
  }
  setTimeout(poll, 1000);
}

function startPreview(form) {
  const [output, submit, trim] = ["preview", "submit", "trim"].map((id) => document.getElementById(id));
  const sliders = [...form.querySelectorAll("[data-for]")];
  let trimmed = null;
  let isAsking = false;
  let isStale = false;

  function show(found) {
    trimmed = found.trimmed;
    trim.hidden = !trimmed;
    submit.disabled = Boolean(found.problem);
    output.classList.toggle("flag", submit.disabled);
    output.textContent = found.problem ?? `Today costs you ${Math.round(found.cost).toLocaleString("en")} USD`;
    form.querySelectorAll("[data-exchange]").forEach((line, t) => {
      if (found.problem) return (line.textContent = "");
      const mw = found.exchange_mw[t];
      const parts = [`You ${mw < -0.005 ? "sell" : "buy"} ${Math.abs(mw).toFixed(2)} MW`];
      if (found.curtailed_mw[t] > 0.005) parts.push(`shed ${found.curtailed_mw[t].toFixed(2)} MW`);
      if (found.battery_mwh) parts.push(`battery ${Math.abs(found.battery_mwh[t]).toFixed(1)} MWh`);
      if (found.tank_kg) parts.push(`tank ${Math.abs(found.tank_kg[t]).toFixed(0)}\u00a0kg`);
      line.textContent = parts.join(" · ");
    });
    form.querySelectorAll("[data-tank]").forEach((meter, t) => (meter.value = found.tank_kg?.[t] ?? 0));
  }

  // One request at a time, however fast a slider moves.
  async function ask() {
    if (isAsking) return (isStale = true);
    [isAsking, isStale] = [true, false];
    try {
      const answer = await fetch(form.dataset.preview, { method: "POST", body: new URLSearchParams(new FormData(form)) });
      const found = await answer.json();
      if (!isStale && (found.problem || found.exchange_mw)) show(found);
    } catch {
      submit.disabled = false; // the server will check it anyway
    }
    setTimeout(() => {
      isAsking = false;
      if (isStale) ask();
    }, 120);
  }

  function moveSliders() {
    for (const slider of sliders) slider.value = form.elements[slider.dataset.for].value;
  }

  form.addEventListener("input", ({ target }) => {
    if (target.dataset.for) {
      const [lowest, highest] = [Number(target.min), Number(target.max)];
      const step = 10 ** Math.floor(Math.log10((highest - lowest || 1) / 20));
      const rounded = Number((Math.round(target.value / step) * step).toPrecision(6));
      const isAtEnd = [lowest, highest].includes(Number(target.value));
      form.elements[target.dataset.for].value = isAtEnd ? target.value : Math.min(highest, Math.max(lowest, rounded));
    } else {
      moveSliders();
    }
    ask();
  });
  trim.addEventListener("click", () => {
    trimmed.forEach((values, n) => values.forEach((value, t) => (form.elements[`v${n}_${t}`].value = value)));
    moveSliders();
    submit.disabled = false;
    submit.focus();
    ask();
  });
  ask();
}

// While a form is on its way, the poll must not take the page elsewhere and hide the answer.
document.addEventListener("submit", () => {
  isLeaving = true;
  setTimeout(() => (isLeaving = false), 10000);
});
const schedule = document.querySelector("[data-preview]");
if (schedule) startPreview(schedule);
showClock();
setInterval(showClock, 250);
setTimeout(poll, 1000);
