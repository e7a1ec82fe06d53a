// The browser's side of storage.py. A lasting copy is named "cpue-workbench <logbook> <slot>".
const NAME = "cpue-workbench";
const MOST_COPIES = 12;
const MOST_OFFERED = 3;

const toBytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const toText = (bytes) => btoa(Array.from(new Uint8Array(bytes), (byte) => String.fromCharCode(byte)).join(""));

// The newest first.
function copies(prefix) {
  const names = Object.keys(localStorage).filter((name) => name.startsWith(prefix));
  return names.map((name) => ({ name, ...JSON.parse(localStorage.getItem(name)) })).sort((a, b) => b.time - a.time);
}

async function keepLastingCopy(data, setStateValue) {
  const secret = toBytes(data.key);
  const key = await crypto.subtle.importKey("raw", secret, "AES-GCM", false, ["encrypt", "decrypt"]);
  const prefix = `${NAME} ${toText(await crypto.subtle.digest("SHA-256", secret)).slice(0, 16)} `;
  for (const slot of data.delete) localStorage.removeItem(prefix + slot);
  if (data.slot) {
    const iv = crypto.getRandomValues(new Uint8Array(12));
    const sealed = await crypto.subtle.encrypt({ name: "AES-GCM", iv }, key, toBytes(data.lasting || data.save));
    for (const old of copies(`${NAME} `).slice(MOST_COPIES)) localStorage.removeItem(old.name);
    localStorage.setItem(prefix + data.slot, JSON.stringify({ time: Date.now(), iv: toText(iv), sealed: toText(sealed) }));
  }
  if (!data.ask) return;
  const found = [];
  for (const copy of copies(prefix).slice(0, MOST_OFFERED)) {
    const packed = await crypto.subtle.decrypt({ name: "AES-GCM", iv: toBytes(copy.iv) }, key, toBytes(copy.sealed));
    found.push([copy.name.slice(prefix.length), toText(packed)]);
  }
  // The time makes it a new value, even if these copies were offered before.
  if (found.length) setStateValue("copies", { found, time: Date.now() });
}

// Each write waits for the one before, so that an older copy never replaces a newer one.
let writing = Promise.resolve();

export default function ({ data, setStateValue }) {
  try {
    if (data.save) sessionStorage.setItem(NAME, data.save);
    else if (sessionStorage.getItem(NAME)) setStateValue("found", sessionStorage.getItem(NAME));
  } catch (error) {} // storage is switched off or full: a reload then starts afresh
  if (!data.key) return;
  // Where no lasting copy can be kept, the browser asks before the tab is closed.
  writing = writing
    .then(() => keepLastingCopy(data, setStateValue))
    .then(() => (window.onbeforeunload = null))
    .catch(() => (window.onbeforeunload = data.slot ? (event) => event.preventDefault() : null));
}
