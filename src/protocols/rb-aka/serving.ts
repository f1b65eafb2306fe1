import { MusterError } from "../../core/errors.ts";
import { extended } from "../../core/extended.ts";
import type { Role } from "../../core/task.ts";
import type { Membership, ServingIo, ServingOutcome } from "../protocol.ts";
import { verify } from "../shared/verified.ts";
import { akOf, eraseBefore, type Span, slotAt, zonesOf } from "./chains.ts";
import { authMs, authSn, NONCE_BYTES, sessionKey } from "./keys.ts";
import {
  type Challenge,
  Delegation,
  FirstChallenge,
  Grant,
  type GrantRequest,
  NoGrant,
  Proof,
  Response,
} from "./messages.ts";

/** One device's grant. */
export interface Held {
  group: Membership;
  slotSeconds: number;
  skewSeconds: number;
  spans: Span[];
  revision?: number;
}

type Asked = ReturnType<typeof FirstChallenge.decode | typeof Challenge.decode>;
type Opener = ReturnType<typeof GrantRequest.decode | typeof Challenge.decode>;

const earliest = (io: ServingIo, held: Held): number => slotAt(io.now() - held.skewSeconds * 1000, held.slotSeconds);

function keep(io: ServingIo, imsi: string, held: Held): void {
  const { slotSeconds, skewSeconds } = held;
  const spans = io.repaired("erase-slots") ? eraseBefore(held.spans, earliest(io, held)) : held.spans;
  const end = ((spans.at(-1)?.last ?? 0) + 1) * slotSeconds + skewSeconds;
  io.state.set(`tokens/${imsi}`, { ...held, spans }, end * 1000);
}

/** The device names its slot, which may be the one before or after ours while the clocks straddle an edge. */
function keyFor(io: ServingIo, held: Held, slot: number): Buffer | undefined {
  const latest = slotAt(io.now() + held.skewSeconds * 1000, held.slotSeconds);
  return slot >= earliest(io, held) && slot <= latest ? akOf(held.spans, slot) : undefined;
}

/** Steps 6 and 8. */
function* respond(io: ServingIo, imsi: string, held: Held, ak: Buffer, { rMs }: Asked): Role<ServingOutcome> {
  if (io.repaired("fixed-lengths") && rMs.length !== NONCE_BYTES) {
    throw new MusterError("authentication-failed", `R_MS is not ${NONCE_BYTES} octets`);
  }
  const run = { ak, rMs, rSn: io.random(NONCE_BYTES) };
  io.send(Response, { rSn: run.rSn, authSn: authSn(io, run) });
  const proof = yield* io.receive(Proof);
  return {
    identity: { imsi, group: held.group },
    revision: held.revision ?? 0,
    kasme: sessionKey(io, run),
    verified: verify("Auth_MS", proof.authMs, authMs(io, run)),
    confirmed: (): undefined => void keep(io, imsi, held),
  };
}

export function* authenticate(io: ServingIo, opener: Opener): Role<ServingOutcome | undefined> {
  const { imsi } = opener;
  io.claims({ imsi });
  if (opener.type === "RbChallenge") {
    const held = io.state.get<Held>(`tokens/${imsi}`);
    const valid = held && !io.roster.voids(held.group.gid, held.revision ?? 0, held.group.slot);
    const ak = valid && keyFor(io, held, opener.slot);
    if (held && ak) return yield* respond(io, imsi, held, ak, opener);
    io.send(NoGrant, {});
    return undefined;
  }
  // Steps 2 to 4
  const { gid, seat, skewSeconds, tokens, revision, ...grant } = yield* io.askHome(Delegation, opener);
  const { slotSeconds, z, first, last } = grant.range;
  const spans = zonesOf(grant.range).flatMap((zone, at): Span[] => {
    const own = tokens[at];
    const bounds = { first: Math.max(first, zone * z), last: Math.min(last, (zone + 1) * z - 1) };
    return own ? [extended(bounds, { a: Buffer.from(own.a), b: Buffer.from(own.b) })] : [];
  });
  const held = { group: { gid, slot: seat }, slotSeconds, skewSeconds, spans, revision };
  if (!io.repaired("keep-tokens")) keep(io, imsi, held);
  io.send(Grant, grant);
  const asked = yield* io.receive(FirstChallenge);
  const ak = keyFor(io, held, asked.slot);
  if (!ak) throw new MusterError("authentication-failed", `the device's clock is out by more than ${skewSeconds} s`);
  return yield* respond(io, imsi, held, ak, asked);
}
