// This fetches the page's view, keeps it up to date, and sends what is asked of it.
import { morph } from "./morph.js";

const [view, trouble, refusal, ask, question] = ["view", "trouble", "refusal", "ask", "question"].map((id) => document.getElementById(id));
const retryMillis = 2000;

// The token comes in the fragment. Storage, unlike a cookie, belongs to this port alone.
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    localStorage.setItem("token", token);
    history.replaceState(null, "", location.pathname + location.search);
  }
}

async function request(method, path) {
  const headers = { Authorization: "Bearer " + encodeURIComponent(localStorage.getItem("token")) };
  const answer = await fetch(path, { method, headers }).catch(() => {
    throw new Error("strew ui does not answer. Start it again, and open the address that it prints.");
  });
  const text = await answer.text();
  if (!answer.ok) throw new Error(text.trim());
  return text;
}

let timer;
let fetching = false;
let outdated = false;

// refresh has one request under way at most, so answers come in order and the last is of the latest input.
async function refresh() {
  outdated = true;
  if (fetching) return;
  fetching = true;
  clearTimeout(timer);
  let rest;
  while (outdated) {
    outdated = false;
    rest = await load();
  }
  fetching = false;
  if (rest) timer = setTimeout(() => document.hidden || refresh(), rest);
}

// load returns how soon to load again, if ever.
async function load() {
  try {
    const html = await request("GET", "/view" + location.pathname + location.search);
    morph(view, new DOMParser().parseFromString(html, "text/html").body);
  } catch (error) {
    say(trouble, error.message);
    view.classList.add("stale");
    if (!view.querySelector("[data-title]")) view.replaceChildren();
    return retryMillis;
  }
  say(trouble, "");
  view.classList.remove("stale");
  view.querySelectorAll("[data-steps]").forEach(placeSlider);
  const { title, every } = view.firstElementChild.dataset;
  document.title = title + " · strew";
  return Number(every);
}

// say leaves an unchanged alert alone, or a screen reader would repeat it.
function say(alert, text) {
  if (alert.textContent !== text) alert.textContent = text;
}

async function act(path) {
  say(refusal, "");
  await request("POST", path).catch((error) => say(refusal, error.message));
  refresh();
}

view.addEventListener("click", (event) => {
  const button = event.target.closest("button[data-act]");
  // The second of a double click could land on Start, where Kill was.
  if (!button || event.detail > 1) return;
  if (!button.dataset.ask) return act(button.dataset.act);
  question.textContent = button.dataset.ask;
  const yes = ask.querySelector(".danger");
  yes.textContent = button.ariaLabel;
  yes.value = button.dataset.act;
  ask.showModal();
});

// The answer is taken as it is given. The dialog's close event comes later, when another question may be showing.
ask.addEventListener("submit", ({ submitter }) => submitter.value && act(submitter.value));

const stepsOf = (slider) => slider.dataset.steps.split(" ").map((step) => (step === "-" ? "" : step));
const fieldOf = (slider) => document.getElementById(slider.dataset.for);
const amount = (text) => (parseFloat(text) || 0) / (text.includes("%") ? 100 : 1);

// placeSlider moves a slider to the step that is nearest to its field.
function placeSlider(slider) {
  const field = fieldOf(slider);
  const text = field.value || field.placeholder;
  const distances = stepsOf(slider).map((step) => Math.abs(amount(step) - amount(text)));
  slider.max = distances.length - 1;
  slider.value = distances.indexOf(Math.min(...distances));
  slider.ariaValueText = text;
}

view.addEventListener("input", ({ target }) => {
  if (!target.form?.hasAttribute("data-live")) return;
  if (target.dataset.steps) fieldOf(target).value = stepsOf(target)[target.value];
  history.replaceState(null, "", "?" + new URLSearchParams(new FormData(target.form)));
  refresh();
});

view.addEventListener("submit", (event) => {
  if (event.target.hasAttribute("data-live")) event.preventDefault();
});

// A hidden tab asks nothing of the cluster, and catches up when it is shown.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
addEventListener("hashchange", () => {
  takeToken();
  refresh();
});

for (const link of document.querySelectorAll("nav a")) {
  if (link.pathname === location.pathname.replace(/^\/object$/, "/objects")) link.ariaCurrent = "page";
}
takeToken();
refresh();
