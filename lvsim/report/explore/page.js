// Sends the user's requests to tab.py, and shows its news. All text is set as text.
"use strict";

const PATIENCE = 400, TYPING = 400, MOST_TEXT = 2_000_001;
const byId = id => document.getElementById(id);
const line = new WebSocket(`ws://${location.host}/line${location.search}`);
const send = (action, given) => line.readyState === line.OPEN && line.send(JSON.stringify({do: action, with: given, turn}));

let turn = 0; // news of an earlier turn is dropped
let unsent = null, waiting = null, typing = null; // moves that wait for the last one's figures
let view = {}, isUnsaved = false;

const sliders = new Sliders(byId("sliders"), move);
const charts = {
  time: new Chart(byId("time")),
  phase: new Chart(byId("phase"), values => byId("sliders").disabled || sliders.set(values)),
  risk: new Chart(byId("risk")),
};
const player = new Player(k => send("frame", k));
const forgetHeight = () => byId("headline").style.removeProperty("--tallest");
const scale = () => document.querySelector("[name=scale]:checked").value;

// working, asking, stopped, failed or done
function setState(state, status = "") {
  const wasOnWork = byId("work").contains(document.activeElement);
  document.body.dataset.state = state;
  byId("status").textContent = status;
  byId("go").hidden = !["asking", "stopped"].includes(state);
  byId("save-report").disabled = state === "working" || !view.verdict;
  byId("pin").disabled = byId("copy").disabled = !view.verdict;
  byId("progress").removeAttribute("value");
  if (wasOnWork) byId(state === "working" ? "stop" : "go").focus();
}

function outdate(atOnce = false) {
  view = {};
  for (const id of ["answer", "details", "command"]) byId(id).replaceChildren();
  byId("failure").hidden = byId("must-save").hidden = true;
  byId("answer").hidden = false;
  if (byId("saved").querySelector("a")) byId("saved").firstChild.textContent = "Saved earlier: ";
  for (const each of [...Object.values(charts), player]) each.outdate(atOnce);
  setState("working", "Working…");
}

function begin(action, given) {
  finishTyping();
  unsent = null;
  turn += 1;
  outdate(["open", "restore"].includes(action));
  if (action !== "set") byId("sliders").disabled = true; // until the new ones come
  send(action, given);
}

function finishTyping() {
  if (!typing) return;
  clearTimeout(typing);
  typing = null;
  begin("edit", byId("text").value.slice(0, MOST_TEXT));
}

// While a slider is dragged, one move at a time is worked on, so that the figures follow it.
function move(values) {
  unsent = {...unsent, ...values};
  waiting ? outdate() : release();
}

function release() {
  clearTimeout(waiting);
  waiting = unsent && setTimeout(release, PATIENCE);
  if (unsent) begin("set", unsent);
}

// So that no line breaks inside 1.2e-7.
const sentence = text => text.split(/([\d.]+e-\d+)/).map((part, k) => k % 2 ? element("span", part, "whole") : part);

// No line breaks inside an option.
function command(holder, text) {
  holder.replaceChildren(...text.split(/(--[\w-]+)/).map((part, k) => k % 2 ? element("span", part, "whole") : part));
  return holder;
}

// A message that names the command's options, in the page's terms.
function onPage(text) {
  const said = text.replaceAll("--size", "size").replaceAll("--t-end", "horizon");
  return said.includes(" --") ? `${said} Here, such an option is a key of [run] or [solver] in the text.` : said;
}

function list(items) {
  const holder = element("ul");
  for (const item of items) holder.appendChild(element("li")).append(...sentence(item));
  return holder;
}

function table({header, rows}) {
  const holder = element("div", "", "scroll"), grid = holder.appendChild(element("table"));
  for (const row of [header, ...rows]) {
    grid.insertRow().append(...row.map(cell => element(row === header ? "th" : "td", cell)));
  }
  return holder;
}

function showVerdict({answer, findings, watch, warnings, setting, tables, notes}) {
  byId("answer").replaceChildren(...sentence(answer));
  // It keeps its height from move to move, or the sliders would jump from under the pointer.
  byId("headline").style.setProperty("--tallest", `${byId("answer").offsetHeight}px`);
  byId("details").replaceChildren(
    list(findings),
    ...(watch ? [element("pre", watch)] : []),
    ...warnings.map(each => element("p", `Warning. ${each}`, "warning")),
    ...tables.map(table),
    element("p", [setting, ...notes].join(" "), "quiet"),
  );
}

const NEWS = {
  menu({own, kinds, chosen}) {
    byId("menu").replaceChildren(...(own === null ? [] : [new Option(own, "")]));
    for (const [label, names] of Object.entries(kinds)) {
      const group = byId("menu").appendChild(Object.assign(element("optgroup"), {label}));
      group.append(...names.map(name => new Option(name, name)));
    }
    byId("menu").value = chosen;
  },

  scenario({title, description, sliders: specs, remark, problem, is_edited, text}) {
    document.title = `${title} · lvsim explore`;
    for (const [id, words] of Object.entries({title, description, remark, problem})) {
      byId(id).textContent = words;
    }
    sliders.build(specs);
    forgetHeight();
    byId("sliders").disabled = byId("text").ariaInvalid = Boolean(problem);
    byId("restore").hidden = !is_edited;
    if (text === undefined) return;
    byId("text").readOnly = text === null;
    byId("text").value = text ?? "# The text is over 2 MB, too long to edit here. The sliders still work.";
  },

  view(news, {is_last}) {
    if (news[scale()]) charts.time.draw(news[scale()]);
    for (const name of ["phase", "risk"]) if (news[name]) charts[name].draw(news[name]);
    if (unsent) return release();
    release();
    Object.assign(view, news);
    if ("film" in news) player.load(news.film);
    if (news.verdict) showVerdict(news.verdict);
    if (news.command) {
      command(byId("command"), news.command.line);
      byId("must-save").hidden = !news.command.must_save;
    }
    const {state} = document.body.dataset, status = byId("status").textContent;
    if (is_last) setState("done", "All findings are in.");
    else setState(state, state === "working" ? "First findings. More are on the way…" : status);
  },

  progress({task, done}) {
    if (document.body.dataset.state !== "working") return;
    byId("status").textContent = `${task}…`;
    done ? (byId("progress").value = done) : byId("progress").removeAttribute("value");
  },

  question(text) {
    if (unsent) release();
    else if (document.body.dataset.state === "working") setState("asking", text);
  },

  failure(text) {
    if (unsent) return release();
    if (view.verdict) return setState("failed", `The work could go no further. ${onPage(text)}`);
    outdate(true);
    byId("failure").textContent = onPage(text);
    [byId("failure").hidden, byId("answer").hidden] = [false, true];
    setState("failed", byId("problem").textContent ? "Mend the text to go on." : "Change the setting to go on.");
  },

  frame: frame => player.show(frame),

  pinned(pinned) {
    byId("pinned").hidden = !pinned;
    if (pinned) byId("pinned-verdict").replaceChildren(element("p", `Pinned: ${pinned.answer}`), command(element("pre"), pinned.line));
  },

  saved({what, path, number}) {
    const link = Object.assign(element("a", path), {href: `saved/${number}${location.search}`, target: "_blank"});
    byId("saved").replaceChildren(`Saved the ${what}: `, link);
    isUnsaved = false;
  },

  mishap(text) {
    byId("saved").replaceChildren(element("span", text, "warning"));
  },
};

line.onopen = () => begin("start");
line.onmessage = ({data}) => {
  const news = JSON.parse(data), isCurrent = (news.turn ?? turn) === turn;
  for (const [kind, show] of Object.entries(NEWS)) {
    if (kind in news && (isCurrent || kind === "mishap")) show(news[kind], news);
  }
};
line.onclose = () => {
  setState("failed", "lvsim explore has ended. Start it again, and open the new address.");
  for (const each of document.querySelectorAll("button:not(#copy), select, fieldset")) each.disabled = true;
  byId("text").readOnly = true;
};

byId("menu").onchange = () => begin("open", byId("menu").value);
byId("text").oninput = () => {
  [turn, unsent, byId("sliders").disabled] = [turn + 1, null, true];
  outdate();
  send("stop");
  clearTimeout(typing);
  typing = setTimeout(finishTyping, TYPING);
  isUnsaved = true;
};
byId("scale").onchange = () => view[scale()] && charts.time.draw(view[scale()]);
byId("reset").onclick = () => begin("reset");
byId("restore").onclick = () => confirm("Put back the original text?") && begin("restore");
byId("pin").onclick = () => send("pin", true);
byId("unpin").onclick = () => send("pin", false);
byId("copy").onclick = () => navigator.clipboard.writeText(byId("command").textContent);
byId("stop").onclick = () => {
  send("stop");
  setState("stopped", "Stopped.");
};
byId("go").onclick = () => {
  if (document.body.dataset.state === "stopped") return begin("set", {});
  send("go");
  setState("working", "Working…");
};
for (const what of ["scenario", "report"]) {
  byId(`save-${what}`).onclick = () => {
    finishTyping();
    byId("saved").textContent = `Saving the ${what}…`;
    send("save", what);
  };
}
addEventListener("resize", forgetHeight);
addEventListener("beforeunload", event => isUnsaved && event.preventDefault());
