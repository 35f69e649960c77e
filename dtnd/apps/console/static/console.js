// Keeps each element with an id and `data-live` as the server would draw it now, and sends forms without leaving the page.
"use strict";

const BETWEEN_REDRAWS = 200, BETWEEN_RETRIES = 1000, PATIENCE = 15000;
const liveParts = () => document.querySelectorAll("[data-live]");
const drawn = new Map([...liveParts()].map((part) => [part.id, part.innerHTML]));
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
let version = document.body.dataset.version, isPressed = false, lastRedraw = 0;

async function ask(url) {
  const response = await fetch(url, { headers: { "x-console": "1" }, signal: AbortSignal.timeout(PATIENCE) });
  if (!response.ok) throw Object.assign(new Error(response.statusText), { status: response.status });
  return response;
}

function isInUse(part) {
  const focused = document.activeElement;
  return part.querySelector("[data-edited], [aria-busy]") || (part.contains(focused) && focused.matches("input, select, textarea"));
}

function replaceContent(part, fresh) {
  const focusable = () => [...part.querySelectorAll("a, button, summary")];
  const label = (element) => element.getAttribute("href") ?? element.outerHTML;
  const focused = part.contains(document.activeElement) && label(document.activeElement);
  const open = [...part.querySelectorAll("details")].map((each) => each.open);
  drawn.set(part.id, fresh.innerHTML);
  part.replaceChildren(...fresh.childNodes);
  part.querySelectorAll("details").forEach((each, at) => { each.open = open[at] ?? each.open; });
  if (focused) focusable().find((each) => label(each) === focused)?.focus({ preventScroll: true });
}

async function redraw() {
  const turn = ++lastRedraw;
  const page = new DOMParser().parseFromString(await (await ask(location.href)).text(), "text/html");
  // Replacing a link between press and release would swallow the click.
  for (let waited = 0; isPressed && waited < 10; waited++) await pause(50);
  if (turn !== lastRedraw) return;
  for (const part of liveParts()) {
    const fresh = page.getElementById(part.id);
    if (fresh && fresh.innerHTML !== drawn.get(part.id) && !isInUse(part)) replaceContent(part, fresh);
  }
  countDown();
  document.dispatchEvent(new Event("redrawn"));
}

function showStale(isStale, text) {
  const banner = document.getElementById("stale");
  banner.hidden = !isStale;
  document.body.classList.toggle("stale", isStale);
  if (text) banner.replaceChildren(text, Object.assign(document.createElement("a"), { href: "/login", textContent: "Log in" }));
}

async function stayLive() {
  for (;;) {
    // Browsers allow few connections to one server, so a tab that is not seen holds none.
    while (document.hidden) await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    try {
      const next = (await (await ask(`/changes?after=${version}`)).json()).version;
      await redraw();
      version = next;
      showStale(false);
      await pause(BETWEEN_REDRAWS);
    } catch (error) {
      showStale(true, error.status === 401 && "NOT LIVE: you are logged out. ");
      version = 0;
      await pause(BETWEEN_RETRIES);
    }
  }
}

async function send(form, button) {
  const error = document.getElementById("error");
  const url = button?.getAttribute("formaction") ?? form.getAttribute("action") ?? location.href;
  const body = new FormData(form, button);
  form.setAttribute("aria-busy", "true");
  error.hidden = true;
  try {
    const response = await fetch(url, { method: "POST", body, headers: { "x-console": "1" } });
    const answer = await response.json();
    if (response.ok) return location.assign(answer.location);
    error.textContent = answer.error;
  } catch {
    error.textContent = "The console did not answer, so this may not be saved. Check, and try again.";
  }
  error.hidden = false;
  form.removeAttribute("aria-busy");
}

function countDown() {
  for (const clock of document.querySelectorAll("[data-countdown]")) {
    clock.due ??= Date.now() + 1000 * clock.dataset.countdown;
    const left = Math.round((clock.due - Date.now()) / 1000), seconds = Math.abs(left);
    const [hours, minutes, rest] = [seconds / 3600, seconds / 60 % 60, seconds % 60].map((each) => String(Math.floor(each)).padStart(2, "0"));
    clock.textContent = `${left < 0 ? "OVERDUE " : ""}${seconds >= 3600 ? `${Number(hours)}:` : ""}${minutes}:${rest}`;
    clock.classList.toggle("overdue", left < 0);
  }
}

document.addEventListener("submit", (event) => {
  if (event.target.getAttribute("method")?.toLowerCase() !== "post") return;
  event.preventDefault();
  if (!event.target.hasAttribute("aria-busy")) send(event.target, event.submitter);
});
document.addEventListener("input", ({ target }) => {
  target.dataset.edited = "";
  if (!target.form?.hasAttribute("data-as-you-type")) return;
  history.replaceState(null, "", `?${new URLSearchParams(new FormData(target.form))}`);
  redraw().catch(() => showStale(true));
});
document.addEventListener("click", ({ target }) => {
  if (target.closest("[data-back]")) history.back();
  if (target.id === "error") target.hidden = true;
});
for (const name of ["pointerdown", "pointerup", "pointercancel"]) {
  document.addEventListener(name, () => { isPressed = name === "pointerdown"; });
}
countDown();
setInterval(countDown, 250);
stayLive();
