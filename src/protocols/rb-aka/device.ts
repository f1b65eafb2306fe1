import { MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { rootKey } from "../../crypto/algorithm.ts";
import { equal, xor } from "../../crypto/bytes.ts";
import { prf } from "../../crypto/hash.ts";
import { X25519 } from "../../crypto/x25519.ts";
import { networkNotGenuine } from "../eps-aka/challenge.ts";
import type { DeviceIo, DeviceOutcome } from "../protocol.ts";
import { akOf, eraseBefore, narrow, type Span, seedsOf, slotAt, zonesOf } from "./chains.ts";
import { MAX_ZONE_SLOTS } from "./home.ts";
import { authMs, authSn, grantMac, NONCE_BYTES, requestMac, sessionKey } from "./keys.ts";
import { Challenge, FirstChallenge, Grant, GrantRequest, NoGrant, Proof, Response } from "./messages.ts";

interface Held {
  slotSeconds: number;
  /** The last slot that the network was granted. */
  last: number;
  spans: Span[];
}

/** A grant for each serving network, by its identity in hex. */
export interface RbState {
  grants?: Record<string, Held>;
}

type Io = DeviceIo<RbState>;

/** Tokens are stored under the device's key, so they are of no use without it. This is its own inverse. */
export function masked(root: Buffer, held: Held): Held {
  const spans = held.spans.map(({ first, last, a, b }): Span => {
    const mask = prf(root, "rb-aka stored", first, last);
    return { first, last, a: xor(a, mask.subarray(0, 16)), b: xor(b, mask.subarray(16)) };
  });
  return { ...held, spans };
}

function keep(io: Io, root: Buffer, held: Held): void {
  const now = (grant: Held): number => slotAt(io.now(), grant.slotSeconds);
  const others = Object.entries(io.state.grants ?? {}).map(([id, each]) => [id, masked(root, each)] as const);
  const live = [...others, [io.snId.toString("hex"), held] as const].filter(([, each]) => each.last >= now(each));
  const stored = live.map(([id, each]) => {
    const spans = io.repaired("erase-slots") ? eraseBefore(each.spans, now(each)) : each.spans;
    return [id, masked(root, { ...each, spans })];
  });
  io.state = { grants: Object.fromEntries(stored) };
}

/** Steps 5 and 7. Undefined if the network has no such tokens. */
function* challenge(io: Io, root: Buffer, held: Held, isFirst: boolean): Role<DeviceOutcome | undefined> {
  // A clock that was set back across an edge finds that slot erased, and stays with the next.
  const slot = Math.max(slotAt(io.now(), held.slotSeconds), held.spans[0]?.first ?? 0);
  const ak = slot <= held.last ? akOf(held.spans, slot) : undefined;
  if (!ak) return undefined;
  const rMs = io.random(NONCE_BYTES);
  if (isFirst) io.send(FirstChallenge, { slot, rMs });
  else io.send(Challenge, { imsi: io.imsi, slot, rMs });
  const reply = yield* isFirst ? io.receive(Response) : io.receive(Response, NoGrant);
  if (reply.type === "RbNoGrant") return undefined;
  const run = { ak, rMs, rSn: reply.rSn };
  if (!equal(reply.authSn, authSn(io, run))) return undefined;
  io.send(Proof, { authMs: authMs(io, run) });
  return { kasme: sessionKey(io, run), confirmed: (): void => keep(io, root, held) };
}

/** Steps 1 and 4. */
function* requestGrant(io: Io, root: Buffer): Role<Held> {
  const { imsi, snId } = io;
  const x = new X25519(io.random(32));
  const gX = x.publicKey;
  io.send(GrantRequest, { imsi, gX, mac: requestMac(root, imsi, gX) });
  for (;;) {
    const { gY, range, mac } = yield* io.receive(Grant);
    const { slotSeconds, z, first, last } = range;
    const sane = slotSeconds > 0 && z > 0 && z <= MAX_ZONE_SLOTS && first <= last;
    if (!sane || !equal(mac, grantMac(io, root, { imsi, gX, gY, range }))) continue;
    const input = { root, imsi, snId, gXY: x.sharedSecret(gY) };
    const seeds = zonesOf(range).map((zone) => seedsOf(input, zone, z));
    return {
      slotSeconds,
      last,
      spans: io.repaired("erase-slots") ? seeds.map((each) => narrow(each, first, last)) : seeds,
    };
  }
}

export function* attach(io: Io): Role<DeviceOutcome> {
  const root = rootKey(io.key);
  const stored = io.state.grants?.[io.snId.toString("hex")];
  const renewed = stored && (yield* challenge(io, root, masked(root, stored), false));
  if (renewed) return renewed;

  const held = yield* requestGrant(io, root);
  if (!io.repaired("keep-tokens")) {
    keep(io, root, held);
    io.save();
  }
  if (slotAt(io.now(), held.slotSeconds) > held.last) {
    throw new MusterError("authentication-failed", "the grant is already over: the device's clock is ahead");
  }
  const outcome = yield* challenge(io, root, held, true);
  if (!outcome) throw networkNotGenuine();
  return outcome;
}
