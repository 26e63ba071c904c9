// The server draws the board. This script posts each edit, and swaps in a new
// drawing whenever the server says that the database has changed.

const unsaved = new Set(); // ids of fields whose text the server does not have yet
let queue = Promise.resolve(); // keeps posts and redraws in order
const enqueue = (work) => (queue = queue.then(work).catch(() => notify("The board is not running.")));
const notify = (text) => (document.getElementById("notice").textContent = text);

function post(form, saved = () => {}) {
  const body = new URLSearchParams(new FormData(form));
  enqueue(async () => {
    const response = await fetch(form.getAttribute("action"), { method: "POST", body });
    notify(await response.text());
    if (response.ok) saved();
  });
}

async function redraw() {
  const response = await fetch("/");
  const html = await response.text();
  if (!response.ok) return notify(html);
  const board = new DOMParser().parseFromString(html, "text/html").getElementById("board");
  const { id, selectionStart, selectionEnd } = document.activeElement;
  const typed = [...unsaved].map((id) => [id, document.getElementById(id)?.value]);
  document.getElementById("board").replaceWith(board);
  for (const [id, value] of typed) {
    const field = document.getElementById(id);
    if (field) field.value = value;
  }
  const focused = document.getElementById(id);
  focused?.focus();
  if (selectionStart != null) focused?.setSelectionRange(selectionStart, selectionEnd);
}

document.addEventListener("input", ({ target }) => {
  const { id, value, form } = target;
  unsaved.add(id);
  if (!("live" in form.dataset)) return;
  post(form, () => document.getElementById(id)?.value === value && unsaved.delete(id));
});

document.addEventListener("submit", (event) => {
  event.preventDefault();
  const fields = [...event.target.elements].map((field) => field.id);
  post(event.target, () => fields.forEach((id) => unsaved.delete(id)));
});

new EventSource("/events").onmessage = () => enqueue(redraw);
