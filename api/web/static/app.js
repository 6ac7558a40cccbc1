// Every page works without this script. The script keeps pages current, and lets the editor check a draft while it is typed.
"use strict";

const POLL_MS = 1500;
const RESTING_POLL_MS = 5000;
const TYPING_MS = 350;

const lastServed = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, fingerprint(part)]));

// A part with a form names what it depends on, since its idempotency key differs each time that it is served.
function fingerprint(part) {
  return part.dataset.live || part.outerHTML;
}

function warn(text) {
  const notice = document.getElementById("offline");
  notice.hidden = !text;
  notice.lastElementChild.textContent = text;
}

// Someone has signed in again in another tab, so this page's forms take the new token and its header the new name.
function adoptSignIn(page) {
  const [fresh, own] = [page, document].map((one) => one.querySelector("#who [name=csrf]")?.value);
  if (!fresh || fresh === own) return false;
  for (const field of document.querySelectorAll("[name=csrf]")) field.value = fresh;
  swap(page, "who");
  warn("");
  return true;
}

// Fetches the page as the service would serve it now, or null.
async function load(address, options) {
  try {
    const response = await fetch(address, options);
    if (response.status === 401 || new URL(response.url).pathname === "/sign-in") {
      warn("You are signed out, so this page is no longer kept current. Sign in again in another tab.");
      return null;
    }
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (adoptSignIn(page) && options) return null; // the form was sent with the old token
    if (!page.getElementById("main") || page.getElementById("error")) throw new Error(response.statusText);
    warn("");
    return page;
  } catch {
    warn("The service did not answer, so this page may be out of date. What you typed is still here.");
    return null;
  }
}

// Replaces a part of the page with its newer copy, and keeps the focus, what was typed and what was unfolded.
function swap(page, id, { keepText = true } = {}) {
  const [old, fresh] = [document.getElementById(id), page.getElementById(id)];
  if (!old || !fresh) return;
  const focused = old.contains(document.activeElement) ? document.activeElement : null;
  const twin = (element) => (element.id ? document.getElementById(element.id) : null);
  const dialog = old.querySelector(":popover-open");
  old.replaceWith(fresh);
  for (const field of keepText ? old.querySelectorAll("textarea") : []) if (twin(field)) twin(field).value = field.value;
  for (const fold of old.querySelectorAll("details[open]")) twin(fold)?.setAttribute("open", "");
  // A skip that was meant for one step must not be confirmed for the next.
  if (dialog && dialog.id !== "promote") twin(dialog)?.showPopover();
  if (focused) {
    const link = [...fresh.querySelectorAll("a")].find((a) => a.getAttribute("href") === focused.getAttribute("href"));
    (twin(focused) ?? link)?.focus({ preventScroll: true });
  }
}

function swapIfChanged(page, id) {
  const fresh = page.getElementById(id);
  if (!fresh || lastServed.get(id) === fingerprint(fresh)) return;
  lastServed.set(id, fingerprint(fresh));
  swap(page, id);
}

function follow(address) {
  const later = () => setTimeout(look, document.querySelector("[data-moving]") ? POLL_MS : RESTING_POLL_MS);
  async function look() {
    const page = document.hidden ? null : await load(address);
    if (page) for (const id of lastServed.keys()) swapIfChanged(page, id);
    later();
  }
  later();
}

function edit(form) {
  let unsaved = "unsaved" in form.dataset;
  let edits = 0;
  let timer;
  const send = (action) => {
    const body = new URLSearchParams(new FormData(form));
    body.set("do", action);
    return load(form.action, { method: "POST", body });
  };

  async function check(action = "preview") {
    const asked = edits;
    const page = await send(action);
    // Rows cannot be moved under someone who has typed on since, and older findings must not replace newer ones.
    if (!page || asked !== edits) return;
    if (action !== "preview") swap(page, "fields", { keepText: false });
    swap(page, "findings");
    swap(page, "rendered");
    swapIfChanged(page, "samples");
    const added = { "add-message": "[name$='.text']", "add-variable": "[name$='.name']" }[action];
    if (added) [...form.querySelectorAll(added)].at(-1).focus();
  }

  async function tryOnSuite(button) {
    const [asked, label] = [edits, button.lastChild.textContent];
    button.ariaDisabled = "true";
    button.lastChild.textContent = button.dataset.busy;
    const page = await send("try");
    button.ariaDisabled = null;
    button.lastChild.textContent = label;
    if (page) swap(page, "tried");
    if (asked !== edits) markStale();
  }

  function markStale() {
    document.querySelector("#tried:has(details, .case)")?.classList.add("stale");
  }

  function changed() {
    unsaved = true;
    edits += 1;
    clearTimeout(timer);
    markStale();
  }

  form.addEventListener("input", ({ target }) => {
    if (target.name === "changelog") return void (unsaved = true);
    changed();
    timer = setTimeout(check, TYPING_MS);
  });
  form.addEventListener("submit", (event) => {
    const button = event.submitter;
    if (["publish", "release"].includes(button.value)) return void (unsaved = false);
    event.preventDefault();
    if (button.value !== "try") {
      changed();
      check(button.value);
    } else if (!button.ariaDisabled) {
      tryOnSuite(button);
    }
  });
  addEventListener("focus", () => check());
  addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
}

document.querySelector("[role=alert][tabindex]")?.focus();
const editor = document.getElementById("editor");
if (editor) edit(editor);
else if (lastServed.size) follow(document.querySelector("[data-address]")?.dataset.address ?? location.href);
