import { xor } from "../../crypto/bytes.ts";
import { prf, prf128 } from "../../crypto/hash.ts";

// Nodes are numbered as in the paper's figures: the root is 0, and the children of k are 2k + 1 and 2k + 2.

export const SECRET_BYTES = 16;
/** The most joins and leaves that members work through by themselves. One further behind is sent new keys. */
export const MAX_STEPS = 16;

/** What a member holds of the tree. */
export interface Keyring {
  /** Rises with every join, leave and rebuild. */
  epoch: number;
  leaf: number;
  /** The secrets of the siblings along its path, from the top. They give every secret but the restricted ones. */
  siblings: Buffer;
  gk: Buffer;
}

export interface Step {
  leave: boolean;
  leaf: number;
}

/** The latest steps, which end at `epoch`. */
export interface News {
  epoch: number;
  steps: Step[];
}

export const parentOf = (node: number): number => Math.floor((node - 1) / 2);
export const siblingOf = (node: number): number => (node % 2 === 1 ? node + 1 : node - 1);

/** From below the root down to the node. */
export function pathTo(node: number): number[] {
  const path: number[] = [];
  for (let at = node; at > 0; at = parentOf(at)) path.push(at);
  return path.reverse();
}

/** HL ‖ HR. */
export const childrenOf = (secret: Buffer): Buffer => prf(secret, "crt-aka HL HR");

export function pick(children: Buffer, node: number): Buffer {
  return node % 2 === 1 ? children.subarray(0, SECRET_BYTES) : children.subarray(SECRET_BYTES);
}

const siblingAt = ({ siblings }: Keyring, level: number): Buffer =>
  siblings.subarray(level * SECRET_BYTES, (level + 1) * SECRET_BYTES);

/** Where the path to `node` leaves the member's own, and its nodes below that. Undefined if it never does. */
function fork(ring: Keyring, node: number): { level: number; below: number[] } | undefined {
  const own = pathTo(ring.leaf);
  const other = pathTo(node);
  const level = other.findIndex((each, at) => at < own.length && each !== own[at]);
  return level < 0 ? undefined : { level, below: other.slice(level + 1) };
}

/** Undefined for a restricted secret: one on the member's path, or below its leaf. */
export function secretOf(ring: Keyring, node: number): Buffer | undefined {
  const way = fork(ring, node);
  return way?.below.reduce((secret, next) => pick(childrenOf(secret), next), siblingAt(ring, way.level));
}

/** Equation 10, over the siblings of both paths that lie on neither. Undefined where there are none. */
export function pairwiseKey(ring: Keyring, leaf: number, rand: Buffer): Buffer | undefined {
  const way = fork(ring, leaf);
  if (!way) return undefined;
  const common: Buffer[] = [];
  for (let level = 0; level < ring.siblings.length / SECRET_BYTES; level++) {
    if (level !== way.level) common.push(siblingAt(ring, level));
  }
  let secret = siblingAt(ring, way.level);
  for (const node of way.below) {
    const children = childrenOf(secret);
    common.push(pick(children, siblingOf(node)));
    secret = pick(children, node);
  }
  return common.length > 0 ? prf(common.reduce(xor), "crt-aka SK", rand) : undefined;
}

/** Equation 9 for a leave, and 8 for a join. */
export function nextGroupKey(gk: Buffer, leave: boolean, leafSecret: Buffer): Buffer {
  const mixed = xor(gk, leafSecret);
  return leave ? mixed : prf128(mixed, "crt-aka GK'");
}

/** The part of the news that is new at `epoch`; undefined if it does not reach back so far. */
export function since(news: News, epoch: number): News | undefined {
  const behind = news.epoch - epoch;
  if (behind < 0 || behind > Math.min(news.steps.length, MAX_STEPS)) return undefined;
  return { epoch: news.epoch, steps: news.steps.slice(news.steps.length - behind) };
}

/** Undefined if the member is too far behind, has left, or has had its leaf split. */
export function catchUp<R extends Keyring>(ring: R, news: News): R | undefined {
  const missed = since(news, ring.epoch);
  if (!missed) return undefined;
  let { gk } = ring;
  for (const { leave, leaf } of missed.steps) {
    const secret = secretOf(ring, leaf);
    if (!secret) return undefined;
    gk = nextGroupKey(gk, leave, secret);
  }
  return { ...ring, epoch: news.epoch, gk };
}
