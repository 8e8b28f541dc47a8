// Waits for a lock over a session, and leads until it loses the lock or is interrupted.
//
//   npm ci && node leader.js NAME
//
// RUBICON_URL is the node, and RUBICON_AUTH your secret if it needs one.
import WebSocket from "ws";

const TTL_MS = 10_000;
const { RUBICON_URL = "http://127.0.0.1:7400", RUBICON_AUTH } = process.env;
const name = process.argv[2] ?? stop("usage: node leader.js NAME");

const socket = new WebSocket(`${RUBICON_URL}/v1/session`, {
  headers: RUBICON_AUTH ? { Authorization: `Bearer ${RUBICON_AUTH}` } : {},
});
const unanswered = new Map();
let lastId = 0;

function stop(why) {
  console.error(why);
  process.exit(1);
}

function call(request) {
  socket.send(JSON.stringify({ id: ++lastId, ...request }));
  return new Promise((resolve) => unanswered.set(lastId, resolve));
}

socket.on("error", (error) => stop(error.message));
socket.on("close", () => stop("the connection closed"));
socket.on("message", (text) => {
  const message = JSON.parse(text);
  if (message.type === "queued") console.log(`number ${message.queued.position} in the queue`);
  if (message.type === "lost") stop(`lost the lock: ${message.lost.reason}`);
  if (message.type === "error") stop(`${message.error.code}: ${message.error.message}`);
  if (message.type === "result") {
    unanswered.get(message.id)(message);
    unanswered.delete(message.id);
  }
});

// A lease lasts from when its renewal was sent. The node may be out of reach, so the leader keeps its own deadline.
let deadline;
async function renew(hold) {
  const sent = performance.now();
  await call({ renew: hold });
  clearTimeout(deadline);
  deadline = setTimeout(stop, sent + 0.9 * TTL_MS - performance.now(), "could not renew in time");
}

socket.on("open", async () => {
  const { grant } = await call({ acquire: { name, ttl: TTL_MS / 1000, wait: "forever", owner: `pid ${process.pid}` } });
  const hold = { name, token: grant.token };
  await renew(hold);
  const renewals = setInterval(renew, TTL_MS / 3, hold);
  process.once("SIGINT", async () => {
    clearInterval(renewals);
    await call({ release: hold });
    process.exit(0);
  });
  console.log(`leading with token ${hold.token}`);
});
