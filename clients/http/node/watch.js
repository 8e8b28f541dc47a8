// Prints what happens to the locks under a prefix, and moves on to the next node when one fails.
//
//   npm ci && node watch.js PREFIX
//
// RUBICON_URL is one or more nodes with commas between them, and RUBICON_AUTH your secret if they need one.
import WebSocket from "ws";

const SILENCE_MS = 15_000; // a node sends something at least every five seconds
const { RUBICON_URL = "http://127.0.0.1:7400", RUBICON_AUTH } = process.env;
const nodes = RUBICON_URL.split(",");
const prefix = process.argv[2] ?? "";
let cursor = "";

function watch(turn) {
  const socket = new WebSocket(`${nodes[turn % nodes.length]}/v1/watch?${new URLSearchParams({ prefix, cursor })}`, {
    headers: RUBICON_AUTH ? { Authorization: `Bearer ${RUBICON_AUTH}` } : {},
  });
  const silence = setTimeout(() => socket.terminate(), SILENCE_MS);
  socket.on("message", (text) => {
    const message = JSON.parse(text);
    silence.refresh();
    cursor = message.cursor ?? "";
    if (message.type === "state") console.log(`${message.reset ? "reset" : "state"}: ${message.locks.length} locks`);
    if (message.type === "error") console.error(message.message);
    for (const { kind, name, token } of message.events ?? []) console.log(kind, JSON.stringify(name), token ?? "");
  });
  socket.on("error", (error) => console.error(error.message));
  socket.on("close", () => {
    clearTimeout(silence);
    setTimeout(watch, 500, turn + 1);
  });
}

watch(0);
