import { randomFraction } from "../../core/env.ts";
import { MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { X25519 } from "../../crypto/x25519.ts";
import type { Assignment, Membership, ServingContext, ServingIo, ServingOutcome } from "../protocol.ts";
import { makeTid, slotOfTid, TID_SALT_BYTES } from "../shared/temporary-id.ts";
import { verify } from "../shared/verified.ts";
import { completeGrant, entryOf, type Grant, grantKey, heldGrant, keepGrant, NEVER, noteUse } from "./grants.ts";
import { kgkOf, macMe, macMme, maskGk, maskI, type Run } from "./keys.ts";
import {
  type AccessRequest,
  AuthenticationData,
  AuthRequest,
  AuthResponse,
  ConcealedIdentity,
  type DataRequest,
  type Entry,
  IdentityRequest,
  ImsiLookup,
  Verdict,
} from "./messages.ts";

type Access = ReturnType<typeof AccessRequest.decode>;
type Concealed = ReturnType<typeof ConcealedIdentity.decode>;

/** A member, and the grant that covers it. */
interface Covered {
  grant: Grant;
  entry: Entry;
}

interface Ruling {
  verdict: number;
  slot: number | undefined;
  grant: Grant | undefined;
}

function refusal(verdict: number): MusterError {
  switch (verdict) {
    case Verdict.wrongMac:
      return new MusterError("authentication-failed", "MAC_G is wrong: the device's key or location area differs");
    case Verdict.wrongTime:
      return new MusterError("authentication-failed", "T_G is too far from home's clock");
    case Verdict.unknownIdentity:
      return new MusterError("unknown-subscriber", "home cannot read the concealed identity");
    default:
      return new MusterError("unknown-subscriber", "the device is not a member of the group");
  }
}

function* askHome(io: ServingContext, request: DataRequest): Role<Ruling> {
  const { verdict, slot, grant, revision } = yield* io.askHome(AuthenticationData, request);
  return { verdict, slot, grant: grant && (yield* completeGrant(io, request.gid, grant, revision)) };
}

/** Names the member that home ruled on, and throws unless it was granted. */
function coveredBy(io: ServingIo, gid: number, { verdict, slot, grant }: Ruling): Covered {
  if (slot === undefined) throw refusal(verdict);
  io.claims({ group: { gid, slot } });
  const entry = grant && entryOf(grant, slot);
  if (!grant || !entry) throw refusal(verdict);
  return { grant, entry };
}

/** The first device's AUTH_G goes to home; the rest wait, and look again. Undefined if the TID will not do. */
function* findByTid(io: ServingIo, access: Access): Role<Covered | undefined> {
  const { gid, tid } = access;
  for (let waits = 0; ; waits++) {
    const grant = heldGrant(io, gid);
    if (grant) {
      const slot = slotOfTid(grant.tidKey, tid);
      if (slot === undefined) return undefined;
      io.claims({ group: { gid, slot } });
      const entry = entryOf(grant, slot);
      if (entry && !io.roster.voids(gid, grant.revision ?? 0, slot)) return { grant, entry };
    }
    // One bad device costs one more request. After that the waiters spread over twice as many requests each time, so
    // that a crowd of bad ones holds up the good for a few round trips and not one each.
    const lane = waits < 2 ? 0 : Math.floor(randomFraction(io.random) * 2 ** (waits - 1));
    let asked = false;
    const ruling = yield* io.shared(`${grantKey(gid)}/${lane}`, function* (): Role<Ruling> {
      asked = true;
      const answer = yield* askHome(io, { ...access, fail: false, lai: io.lai });
      if (answer.grant) keepGrant(io, gid, answer.grant);
      return answer;
    });
    if (!asked) continue;
    if (ruling.grant || ruling.verdict === Verdict.wrongTime) return coveredBy(io, gid, ruling);
    // As in TS 24.301 clause 5.4.2.5: the TID may be another member's, and must not lock this device out.
    if (ruling.slot !== undefined) io.claims({ group: { gid, slot: ruling.slot } });
    return undefined;
  }
}

/** (a6) to (a8), and (b4) to (b6). Gives the device's Mac_Fail if it sends one. */
function* challenge(
  io: ServingIo,
  { grant, entry }: Covered,
  { gid, identity, rG }: Pick<Run, "gid" | "identity" | "rG">,
  needsGk: boolean,
): Role<ServingOutcome | Concealed> {
  const { terms, gtk } = grant;
  const { slot, sv } = entry;
  const recovers = io.repaired("counter-recovery");
  const counter = `i/${gid}/${slot}`;
  const i = io.state.get<number>(counter) ?? 0;
  const a = new X25519(io.random(32));
  const run: Run = { gid, identity, idMme: io.lai, terms, rMme: io.random(16), rG, aP: a.publicKey, sv, i };
  io.send(AuthRequest, {
    ...run,
    i: recovers ? maskI(run, i) : undefined,
    wrappedGk: needsGk ? maskGk(run, entry.wrappedGk) : undefined,
    macMme: macMme(gtk, run),
  });
  const reply = yield* io.receive(AuthResponse, ConcealedIdentity);
  if (reply.type === "SeConcealedIdentity") return reply;
  const abP = a.sharedSecret(reply.bP);
  const kgk = kgkOf(gtk, run, abP);
  return {
    identity: { group: { gid, slot } },
    revision: grant.revision ?? 0,
    kasme: kgk,
    verified: verify("MAC_ME", reply.macMe, macMe(kgk, run, io.lai, reply.bP, abP)),
    confirmed(): Assignment | undefined {
      noteUse(io, gid, grant);
      io.state.set(counter, (i + 1) >>> 0, recovers ? grant.expiresAt : NEVER);
      if (!io.repaired("fresh-tids")) return undefined;
      return { container: makeTid(grant.tidKey, slot, io.random(TID_SALT_BYTES)) };
    },
  };
}

function* askIdentity(io: ServingIo, rG: Buffer): Role<Concealed> {
  io.send(IdentityRequest, { rG });
  return yield* io.receive(ConcealedIdentity);
}

export function* authenticate(io: ServingIo, access: Access): Role<ServingOutcome> {
  const { gid, tid, rG, version } = access;
  const covered = yield* findByTid(io, access);
  const first = covered
    ? yield* challenge(io, covered, { gid, identity: tid, rG }, version !== covered.grant.terms.version)
    : yield* askIdentity(io, rG);
  if ("kasme" in first) return first;

  // Home reads the SUCI and grants this member alone, for this attach alone. The group's grant stays as it is.
  const alone = coveredBy(io, gid, yield* askHome(io, { ...first, gid, lai: io.lai }));
  const second = yield* challenge(io, alone, { gid, identity: first.suci.output, rG: first.rG }, true);
  if ("kasme" in second) return second;
  throw new MusterError("authentication-failed", "the device reports a MAC failure although home knows its key");
}

export function* lookupImsi(context: ServingContext, member: Membership): Role<string> {
  return (yield* context.askHome(ImsiLookup, member)).imsi;
}
