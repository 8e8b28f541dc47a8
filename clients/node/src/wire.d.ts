import type { Claim, Entry, KeyEvent, LockEvent, LockInfo, Txn } from "./index.js";

export type Body = Record<string, unknown>;

export interface Failure {
  code: string;
  message: string;
  holders?: Claim[];
}

export interface Lost {
  name: string;
  token: number;
  reason: string;
}

/** A message of a session. Its type and its call say which one of the other fields it has. */
export interface Answer {
  type: string;
  id?: number;
  error?: Failure;
  lost: Lost;
  grant: { name: string; token: number };
  released: boolean;
  lock: LockInfo;
  lease: { lease: string };
  put: { revision: number };
  deleted: { deleted: number };
  entry: Entry;
  keys: { revision: number; keys: Entry[]; next: string };
  txn: Txn;
}

/** A message of either kind of watch. */
export interface WatchMessage extends Failure {
  type: string;
  cursor: string;
  revision: number;
  more?: boolean;
  reset?: boolean;
  locks?: LockInfo[];
  keys?: Entry[];
  events?: (LockEvent & KeyEvent)[];
}
