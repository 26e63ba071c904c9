// All HTML comes from the server's templates, which escape what members have written.

const byID = id => document.getElementById(id);
const parse = html => new DOMParser().parseFromString(html, "text/html");

// ask sends a request with the token and the database of the page's own address.
async function ask(path, query = "", options = {}) {
  const response = await fetch(path + location.search + query, options);
  const text = await response.text();
  if (!response.ok) throw new Error(text);
  return parse(text);
}

// morph makes a node like another, and leaves alone what the user has typed, opened or focused.
function morph(node, like) {
  if (node.nodeType != Node.ELEMENT_NODE) {
    if (node.data != like.data) node.data = like.data;
    return;
  }
  if (node.hasAttribute("data-keep")) return;
  for (const name of new Set([...node.getAttributeNames(), ...like.getAttributeNames()])) {
    if (name == "open" || node.getAttribute(name) === like.getAttribute(name)) continue;
    like.hasAttribute(name) ? node.setAttribute(name, like.getAttribute(name)) : node.removeAttribute(name);
  }
  const left = [...node.childNodes];
  const children = [...like.childNodes].map(wanted => {
    const at = left.findIndex(child => child.nodeName == wanted.nodeName && child.id == wanted.id);
    if (at < 0) return wanted;
    const [child] = left.splice(at, 1);
    morph(child, wanted);
    return child;
  });
  for (const child of left) child.remove();
  // Moving an element would take its focus, so the text between them is what moves.
  for (const child of children) if (child.nodeType != Node.ELEMENT_NODE) child.remove();
  children.forEach((child, i) => node.childNodes[i] === child || node.insertBefore(child, node.childNodes[i] ?? null));
}

let asked = 0, drawn = "";

async function redraw() {
  const turn = ++asked;
  const page = await ask("/").catch(() => null);
  if (turn != asked) return;
  byID("gone").hidden = page != null;
  byID("live").inert = page == null;
  const live = page?.getElementById("live");
  if (live && live.innerHTML != drawn) {
    drawn = live.innerHTML;
    document.title = page.title;
    morph(byID("live"), live);
  }
}

let fading;

function tell(text, failed = false) {
  const notice = byID("notice");
  notice.textContent = failed ? "That did not work: " + text : text;
  notice.className = failed ? "bad" : "";
  clearTimeout(fading);
  if (!failed) fading = setTimeout(() => notice.textContent = "", 8000);
}

let acting = false;

document.addEventListener("submit", async event => {
  event.preventDefault();
  const form = event.target, question = event.submitter?.dataset.confirm;
  if (acting || question && !confirm(question)) return;
  acting = true;
  document.body.classList.add("acting");
  try {
    const body = new URLSearchParams(new FormData(form, event.submitter));
    const answer = (await ask(form.getAttribute("action"), "", {method: "POST", body})).body;
    tell(form.dataset.into ? "" : answer.textContent);
    if (form.dataset.into) byID(form.dataset.into).replaceChildren(...answer.childNodes);
  } catch (error) {
    tell(error.message, true);
  }
  acting = false;
  document.body.classList.remove("acting");
  await redraw();
});

document.addEventListener("toggle", async ({target}) => {
  if (!target.open || !target.dataset.entry) return;
  const rows = target.querySelector(".rows");
  try {
    rows.replaceChildren(...(await ask("/rows", "&entry=" + target.dataset.entry)).body.childNodes);
  } catch (error) {
    rows.textContent = error.message;
  }
}, true);

document.addEventListener("click", async ({target}) => {
  if (target.id == "notice") tell("");
  if (target.id != "copy") return;
  const invitation = byID("invitation").querySelector("textarea");
  invitation.select();
  try {
    await navigator.clipboard.writeText(invitation.value);
    tell("Copied.");
  } catch {
    tell("The invitation is selected. Copy it with your keyboard.");
  }
});

// A window that nobody sees asks for nothing, so the database is left alone.
for (;;) {
  if (!document.hidden) await redraw();
  await new Promise(resolve => setTimeout(resolve, 1000));
}
