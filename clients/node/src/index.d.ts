/** All durations are in seconds, and the fields of answers have the names that they have over HTTP. */

export interface ClientOptions {
  /** The client secret. With one, an endpoint without a scheme means https, except on loopback. */
  secret?: string;
  /** PEM files. With any of them, an endpoint without a scheme means https. */
  caFile?: string;
  certFile?: string;
  keyFile?: string;
  /** Shown beside this client's holds. Default: user@host:pid. */
  owner?: string;
  /** The space of all keys. */
  space?: string;
}

export interface CallOptions {
  /** Ends the call, the wait or the watch. It has no effect on a hold or a registration that has begun. */
  signal?: AbortSignal;
}

export interface LeaseOptions extends CallOptions {
  /** Seconds by which the lease outlives a dead process. Default: 10. */
  ttl?: number;
}

export interface CampaignOptions extends LeaseOptions {
  /** Seconds to stand in the queue before failing with busy. Default: no limit. */
  wait?: number;
}

export interface LockOptions extends CampaignOptions {
  shared?: boolean;
  /** Makes a semaphore with that many holders. */
  limit?: number;
  value?: string;
}

export interface WriteOptions extends CallOptions {
  /** The cluster refuses the write unless this hold lasts. */
  guard?: { name: string; token: number };
  when?: Condition[];
}

export type Bytes = string | Uint8Array;

export type Condition =
  | { lock: string; token: number }
  | { key: Bytes; exists?: boolean; value?: Bytes; version?: number; create_revision?: number; mod_revision?: number };

export type Keys = { key: Bytes } | { prefix: Bytes };

export type Operation =
  | { put: { key: Bytes; value: Bytes } }
  | { delete: Keys }
  | { add: { key: Bytes; by?: number } }
  | { get: Keys & { limit?: number; after?: string } };

/** A hold or, without a token, a place in a queue. */
export interface Claim {
  id: string;
  token?: number;
  lease: string;
  mode: "exclusive" | "shared";
  limit: number;
  owner: string;
  value: string;
  age: number;
  expires_in: number;
}

export interface LockInfo {
  name: string;
  holders: Claim[];
  waiters: Claim[];
}

export interface LockEvent extends Claim {
  name: string;
  /** queued, acquired, updated, released or cancelled. */
  kind: string;
  reason?: string;
}

/** One step of a watch. If it has locks, they replace all that the watcher knew. */
export interface Change {
  cursor: string;
  locks?: LockInfo[];
  events: LockEvent[];
  reset: boolean;
}

export interface Leader {
  token: number;
  owner: string;
  value: string;
}

/** A key with its value. One that is not UTF-8 is garbled as text, and exact in its base64 field. */
export interface Entry {
  key: string;
  value: string;
  key_base64?: string;
  value_base64?: string;
  create_revision: number;
  mod_revision: number;
  version: number;
  lease: string;
}

export interface KeyEvent extends Entry {
  /** put or deleted. */
  kind: string;
}

/** One step of a watch on keys. If it has keys, they replace all that the watcher knew. */
export interface KeyChange {
  revision: number;
  keys?: Entry[];
  events: KeyEvent[];
  reset: boolean;
}

export interface Txn {
  succeeded: boolean;
  revision: number;
  results: { entry?: Entry; keys?: Entry[]; next?: string; deleted?: number }[];
}

/** A failure with one of the HTTP API's codes, or closed. Act on the code; the message is for people. */
export class RubiconError extends Error {
  constructor(code: string, message: string);
  code: string;
  /** With busy: the first few. */
  holders?: Claim[];
  /** When a hold has ended: unrenewed, expired, revoked, forced, released, gone, unlocked or closed. */
  reason?: string;
}

/** A lock that renews itself. */
export interface Hold {
  readonly name: string;
  /** Higher than that of every earlier hold on the name. Send it along with every write. */
  readonly token: number;
  /**
   * Aborts when the hold ends: before anyone else can be granted the lock by expiry. Its aborted, reason and
   * throwIfAborted look at the clock, so they are right even just after the event loop was blocked.
   */
  readonly signal: AbortSignal;
  /** Seconds for which the hold cannot expire. Each renewal raises it. */
  remaining(): number;
  /** Replaces the value that others see. */
  update(value: string): Promise<void>;
  /** Fails with not_held if the hold did not last. */
  release(): Promise<void>;
}

export interface Registration {
  /** Removes the key. */
  release(): Promise<void>;
}

/** One is enough for a process. It connects on first use. */
export class Client {
  /** Takes the nodes as host:port or URLs, the nearest first. */
  constructor(endpoints?: string | readonly string[], options?: ClientOptions);

  /** Holds a lock while work runs. Fails with not_held afterwards if the hold did not last. */
  withLock<T>(name: string, work: (hold: Hold) => T | Promise<T>, options?: LockOptions): Promise<T>;
  /** Waits its turn for a lock, which the caller must release. */
  lock(name: string, options?: LockOptions): Promise<Hold>;
  show(name: string, options?: CallOptions): Promise<LockInfo>;
  /** The state, and then every event, with no gap and no repeat. */
  watch(
    locks: { name: string } | { prefix: string },
    options?: CallOptions & { cursor?: string },
  ): AsyncGenerator<Change, void>;

  /** Waits until the caller leads. The value is its message to the others, such as its address. */
  campaign(name: string, value: string, options?: CampaignOptions): Promise<Hold>;
  leader(name: string, options?: CallOptions): Promise<Leader | null>;
  /** The present leader, and then each new leader or value, with null while there is none. */
  observe(name: string, options?: CallOptions): AsyncGenerator<Leader | null, void>;

  get(key: Bytes, options?: CallOptions): Promise<Entry | null>;
  /** All keys that start with prefix, in order, as of one revision. */
  getPrefix(prefix: Bytes, options?: CallOptions): Promise<Entry[]>;
  /** Returns the revision. */
  put(key: Bytes, value: Bytes, options?: WriteOptions): Promise<number>;
  /** Returns how many keys were deleted. */
  delete(keys: Bytes | Keys, options?: WriteOptions): Promise<number>;
  /** Adds to a counter, which starts at 0, and returns the sum. */
  add(key: Bytes, by?: number, options?: WriteOptions): Promise<number>;
  /** Runs one of two lists of operations in one step: the first if the guard and all conditions hold. */
  txn(operations: Operation[], options?: WriteOptions & { otherwise?: Operation[] }): Promise<Txn>;
  /** The state, and then every event, with no gap and no repeat. */
  watchKeys(keys: Keys, options?: CallOptions & { after?: number }): AsyncGenerator<KeyChange, void>;
  /** Keeps a key until it is released. It goes if this process dies, and comes back after an outage or a deletion. */
  register(key: Bytes, value: Bytes, options?: LeaseOptions): Promise<Registration>;

  /** Ends all calls, watches and holds. It releases no lock, since the work may still be running. */
  close(): Promise<void>;
}
