import { hasCode } from "../../core/errors.ts";
import { all, type Role } from "../../core/task.ts";
import type { EpsVector } from "../../crypto/vector.ts";
import { pack } from "../../wire/fields.ts";
import { AuthenticationFailure } from "../../wire/nas/emm.ts";
import { challenge } from "../eps-aka/challenge.ts";
import type { Assignment, Membership, Resync, ServingContext, ServingIo, ServingOutcome } from "../protocol.ts";
import { renewDue } from "../shared/renewal.ts";
import { latestIn } from "../shared/slots.ts";
import { verify } from "../shared/verified.ts";
import {
  advance,
  depthsOf,
  type Grant,
  grantFor,
  grantKey,
  keepGrant,
  nextN,
  setReported,
  unreported,
} from "./grants.ts";
import { deriveCaseB, HEIGHT, hchOf, hgkOf, leafOf, mirror, traverse } from "./keys.ts";
import {
  ANY_BLOCK,
  AuthenticationData,
  ImsiLookup,
  Renew,
  RequestDerivable,
  ResponseDerivable,
  refill,
  SequenceReport,
  type TreeAttachRequest,
} from "./messages.ts";

type Claim = Parameters<typeof TreeAttachRequest.encode>[0];
type Data = ReturnType<typeof AuthenticationData.answer.decode>;

const readsGenerations = true;

function* askHome(io: ServingContext, claim: Claim, valuesFailed: boolean, resync?: Resync): Role<Data> {
  const { gid, path } = claim;
  const grant = grantFor(io, gid, path);
  const wanted = grant && nextN(io, grant, path);
  const held = wanted === undefined ? undefined : grant?.n;
  const data = yield* io.askHome(AuthenticationData, {
    ...claim,
    held,
    wanted,
    valuesFailed,
    resync,
    readsGenerations,
  });
  keepGrant(io, gid, path, data);
  return data;
}

/** Home was asked; from here it is EPS-AKA. */
function* caseA(io: ServingIo, claim: Claim, data: Data): Role<ServingOutcome> {
  const { kasme, verified } = yield* challenge(io, data.vector, function* (resync: Resync): Role<EpsVector> {
    return (yield* askHome(io, claim, false, resync)).vector;
  });
  return {
    identity: { imsi: data.imsi, group: { gid: claim.gid, slot: mirror(claim.path) } },
    kasme,
    verified,
    confirmed: (): Assignment => ({ container: data.refill && pack(refill, data.refill) }),
  };
}

/** Everything comes from the sub-roots. A device that cannot use its value goes to Case A for new ones. */
function* caseB(io: ServingIo, claim: Claim, grant: Grant, n: number): Role<ServingOutcome> {
  const { gid, path, nonce } = claim;
  const slot = mirror(path);
  // A new key needs no new grant: the roster names the member's generation too.
  const generation = Math.max(latestIn(grant.generations ?? [], slot), io.roster.voidedAt(gid, slot));
  const hgk = hgkOf(leafOf(traverse(grant.gk, path, grant.depth, HEIGHT), generation), n);
  const hch = hchOf(traverse(grant.ch, path, grant.depth, HEIGHT), n);
  const servingNonce = io.repaired("serving-nonce") ? io.random(16) : undefined;
  const { autD, resD, kasme } = deriveCaseB(hgk, { gid, path, snId: io.snId, nonce, hch, servingNonce });
  if (!io.repaired("advance-on-proof")) advance(io, grant, path, n);
  io.send(RequestDerivable, { snId: io.snId, n, hch, autD, servingNonce });
  const reply = yield* io.receive(ResponseDerivable, AuthenticationFailure);
  if (reply.type === "AuthenticationFailure") return yield* caseA(io, claim, yield* askHome(io, claim, true));
  const verified = verify("RES_D", reply.resD, resD);
  advance(io, grant, path, n);
  return { identity: { group: { gid, slot } }, kasme, verified, revision: Math.max(grant.revision ?? 0, generation) };
}

export function* authenticate(io: ServingIo, claim: Claim): Role<ServingOutcome> {
  const { gid, path, from, to } = claim;
  io.claims({ group: { gid, slot: mirror(path) } });
  for (;;) {
    const grant = grantFor(io, gid, path);
    const n = grant && nextN(io, grant, path);
    if (grant && n !== undefined && n >= from) {
      if (n < to && !grant.absent.includes(path)) return yield* caseB(io, claim, grant, n);
      // The grant is good and this member alone needs home.
      return yield* caseA(io, claim, yield* askHome(io, claim, false));
    }
    // One member goes through Case A; the others below its sub-root wait, and look again.
    let asked = false;
    try {
      const data = yield* io.shared(grantKey(gid, path, depthsOf(io, gid)[0] ?? 0), (): Role<Data> => {
        asked = true;
        return askHome(io, claim, false);
      });
      if (asked) return yield* caseA(io, claim, data);
    } catch (error) {
      if (asked || !hasCode(error, "unknown-subscriber")) throw error;
    }
  }
}

function* report(context: ServingContext, key: string): Role<void> {
  const grant = context.state.get<Grant>(key);
  if (grant) {
    const { gid, first, depth, next } = grant;
    try {
      yield* context.askHome(SequenceReport, { gid, path: first, depth, next });
    } catch (error) {
      if (!hasCode(error, "unknown-group", "not-allowed")) throw error;
    }
    if (grant.next !== next) return;
  }
  setReported(context, key, true);
}

/** Tells home how far n has come, and renews grants. What home does not get stays marked for the next time. */
export function* maintain(context: ServingContext): Role<void> {
  yield* all(unreported(context).map((key) => report(context, key)));
  yield* renewDue(context, function* (key: string): Role<void> {
    const grant = context.state.get<Grant>(key);
    if (!grant || grant.renewAt > context.now()) return;
    yield* renew(context, grant.gid, grant.first, grant.n);
  });
}

function* renew(context: ServingContext, gid: number, path: number, held: number): Role<void> {
  keepGrant(context, gid, path, yield* context.askHome(Renew, { gid, path, held, readsGenerations }));
}

/** Every grant spends a block of the devices' values, so a void one is replaced ahead of need in a warm group alone. */
export function* restock(context: ServingContext, gid: number, warm: boolean): Role<void> {
  const slots = warm ? context.roster.slots(gid) : 0;
  for (let tree = 0; tree < slots; tree += 2 ** HEIGHT) {
    // The first 2^depth slots of a tree lie below one sub-root each.
    for (let slot = tree, width = 1; slot < Math.min(tree + width, slots); slot++) {
      const path = mirror(slot);
      if ((grantFor(context, gid, path)?.renewAt ?? 0) <= context.now()) yield* renew(context, gid, path, ANY_BLOCK);
      width = 2 ** (grantFor(context, gid, path)?.depth ?? 0);
    }
  }
}

export function* lookupImsi(context: ServingContext, { gid, slot }: Membership): Role<string> {
  return (yield* context.askHome(ImsiLookup, { gid, path: mirror(slot) })).imsi;
}
