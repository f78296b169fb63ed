// Conveniences only: every page works without this script, except for its copy button.

/** @param {HTMLElement} secret */
function offerCopy(secret) {
  const button = document.getElementById("copy");
  if (!button) return;
  button.hidden = false;
  button.focus();
  button.addEventListener("click", async () => {
    try {
      await navigator.clipboard.writeText(secret.textContent ?? "");
      button.textContent = "Copied";
    } catch {
      // Over plain HTTP there is no clipboard API.
      getSelection()?.selectAllChildren(secret);
      button.textContent = document.execCommand("copy") ? "Copied" : "Selected: copy it";
    }
  });
}

/**
 * Makes reloading or coming back open the key's page, where the browser would otherwise ask to
 * send the form again or restore the secret from its back-forward cache.
 * @param {HTMLElement} secret
 */
function showOnce(secret) {
  history.replaceState(null, "", document.getElementById("done")?.getAttribute("href"));
  addEventListener("pagehide", () => secret.remove());
  reloadOnReturn();
}

function reloadOnReturn() {
  addEventListener("pageshow", (event) => event.persisted && location.reload());
}

/**
 * A second click would abandon the first response, and with it the only copy of a new secret.
 * @param {HTMLFormElement} form
 */
function submitOnce(form) {
  form.addEventListener("submit", (event) => {
    if (form.ariaBusy) return event.preventDefault();
    form.ariaBusy = "true";
    // The person may have stopped the request.
    setTimeout(() => (form.ariaBusy = null), 10_000);
    reloadOnReturn();
  });
}

/** @param {HTMLDetailsElement} menu */
function closeWhenLeft(menu) {
  for (const type of ["click", "focusin"]) {
    document.addEventListener(type, (event) => {
      if (!event.composedPath().includes(menu)) menu.open = false;
    });
  }
  menu.addEventListener("keydown", (event) => {
    if (event.key !== "Escape") return;
    menu.open = false;
    menu.querySelector("summary")?.focus();
  });
}

/**
 * @param {HTMLInputElement} input a date and time in UTC
 * @param {HTMLElement} output
 */
function showLocalTime(input, output) {
  const update = () => {
    const at = new Date(`${input.value}Z`);
    const local = at.toLocaleString("en", { dateStyle: "medium", timeStyle: "short" });
    output.textContent = at.getTimezoneOffset() ? `That is ${local} in your time zone.` : "";
  };
  input.addEventListener("input", update);
  update();
}

const secret = document.getElementById("secret");
if (secret) {
  offerCopy(secret);
  showOnce(secret);
}

const expiry = document.getElementById("expires_at");
const localTime = document.getElementById("local-time");
if (expiry instanceof HTMLInputElement && localTime) showLocalTime(expiry, localTime);

// A notice is about what just happened, so a reload or a bookmark should not repeat it.
if (document.querySelector("[data-notice]")) {
  const url = new URL(location.href);
  url.searchParams.delete("notice");
  history.replaceState(null, "", url);
}

document.querySelectorAll("form").forEach(submitOnce);
for (const menu of document.querySelectorAll("details")) {
  if (menu.classList.contains("menu")) closeWhenLeft(menu);
}
