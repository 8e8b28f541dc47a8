// Calls to the node that served the page. The secret travels only in a header.

const answerLimit = 5000;
// A watch says something every five seconds, so one that is silent for longer is dead.
const silenceLimit = 12000;

// Failure has the code of the API's error, or "unreachable".
export class Failure extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

// Browsers can deny storage. The secret then lasts until the page is loaded again.
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

let secret = withStorage((storage) => storage.getItem("secret")) ?? "";

export const hasSecret = () => secret !== "";

export function setSecret(text) {
  secret = text;
  withStorage((storage) => (text ? storage.setItem("secret", text) : storage.removeItem("secret")));
}

async function send(path, options) {
  const response = await fetch(path, { ...options, headers: secret ? { Authorization: `Bearer ${secret}` } : {} });
  if (response.ok) return response;
  const { error } = await response.json(); // a proxy's own error page is not JSON, and counts as no answer
  throw new Failure(error.code, error.message);
}

async function call(path, options) {
  try {
    const response = await send(path, { ...options, signal: AbortSignal.timeout(answerLimit) });
    return await response.json();
  } catch (error) {
    throw error instanceof Failure ? error : new Failure("unreachable", "the node does not answer");
  }
}

export const getCluster = () => call("v1/cluster");

// A stale read costs the cluster no decision, and works without a majority.
export const listLocks = (prefix, after, limit) => call(`v1/locks?${new URLSearchParams({ prefix, after, limit, stale: true })}`);

/** @param {string} space @param {string} prefix @param {string} after @param {number} limit */
export const listKeys = (space, prefix, after, limit) =>
  call(`v1/keys?${new URLSearchParams({ space, prefix, ...(after && { after }), limit, stale: true })}`);

// With the tokens named, a repeat is harmless and a later holder is safe.
export const forceRelease = (name, tokens) =>
  call("v1/locks/release", { method: "POST", body: JSON.stringify({ name, tokens, force: true }) });

// watch yields the messages of a watch, without the locks of its state. It reads lines of JSON, because a browser
// cannot give a websocket a header.
export async function* watch(prefix, cursor, signal) {
  const hangUp = new AbortController();
  const watchSilence = () => setTimeout(() => hangUp.abort(), silenceLimit);
  let silence = watchSilence();
  try {
    const query = new URLSearchParams({ prefix, cursor, state: false });
    const response = await send(`v1/watch?${query}`, { signal: AbortSignal.any([signal, hangUp.signal]) });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let partial = "";
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      clearTimeout(silence);
      silence = watchSilence();
      const lines = (partial + piece.value).split("\n");
      partial = lines.pop();
      for (const line of lines) yield JSON.parse(line);
    }
  } finally {
    clearTimeout(silence);
    hangUp.abort();
  }
}
