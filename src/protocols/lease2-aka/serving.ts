import { hasCode, MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { equal } from "../../crypto/bytes.ts";
import { X25519 } from "../../crypto/x25519.ts";
import type { ServingIo, ServingOutcome } from "../protocol.ts";
import { isCurrent } from "../shared/leases/epoch.ts";
import { Leases } from "../shared/leases/leases.ts";
import type { Leased } from "../shared/leases/page.ts";
import { verify } from "../shared/verified.ts";
import { assignId, SALT_BYTES } from "./assigned-id.ts";
import { acceptMac, checkOf, deviceMac, kasmeOf, maskId, servingMac, transcriptOf } from "./keys.ts";
import { limitsOf } from "./limits.ts";
import { byId, bySearch, membersIn } from "./lookup.ts";
import {
  Accept,
  Challenge,
  ECHO_BYTES,
  Miss,
  Proof,
  Recovery,
  RecoveryAnswer,
  type RecoveryRequest,
  type Request,
  scheme,
  type Term,
} from "./messages.ts";

type Recovering = ReturnType<typeof RecoveryRequest.decode>;
type Found = { term: Term; member: Leased };

/** Epoch 0 is long past, so this is the present term. */
const presentTerm = (leases: Leases<Term>): Role<Term> => leases.termFor(0, 1);

/** Tries the cheap ways first. Near the edge of an epoch, the device may be on the other side. */
function* find(io: ServingIo, request: Request, present: Term, leases: Leases<Term>): Role<Found | undefined> {
  const now = io.now();
  const near = [present.epoch - 1, present.epoch + 1]
    .filter((epoch) => isCurrent({ epoch, seconds: present.seconds }, now))
    .map((epoch) => ({ ...present, epoch }));
  for (const term of near) {
    const member = leases.held(term, byId(request.id));
    if (member) return { term, member };
  }
  try {
    const member = yield* leases.find(present, byId(request.id));
    if (member) return { term: present, member };
  } catch (error) {
    // The device may yet be covered, in another term. If not, it will ask for home itself.
    if (!hasCode(error, "home-unreachable")) throw error;
  }
  for (const term of [present, ...near]) {
    const members = leases.pages(term).reduce((sum, page) => sum + membersIn(page), 0);
    const member = limitsOf(io).maySearch(members, io.now()) && leases.held(term, bySearch(request));
    if (member) return { term, member };
  }
  return undefined;
}

function* challenge(
  io: ServingIo,
  request: Request,
  { term, member }: Found,
  leases: Leases<Term>,
): Role<ServingOutcome> {
  const { lease, slot, imsi, page } = member;
  const identity = { imsi, group: { gid: request.gid, slot } };
  io.claims(identity);
  const own = new X25519(io.random(32));
  const transcript = transcriptOf(io.lai, request, own.publicKey);
  io.send(Challenge, { share: own.publicKey, mac: servingMac(lease, transcript) });
  const proof = yield* io.receive(Proof);
  const kasme = kasmeOf(lease, transcript, own.sharedSecret(request.share));
  return {
    identity,
    kasme,
    verified: verify("the device's MAC", proof.mac, deviceMac(kasme)),
    revision: page.revision ?? 0,
    accept(): Buffer {
      leases.used(term);
      const hiddenId = maskId(kasme, assignId(page.idKey, slot, io.random(SALT_BYTES)));
      return Accept.encode({ hiddenId, mac: acceptMac(kasme, hiddenId) });
    },
  };
}

function* recover(io: ServingIo, request: Recovering, leases: Leases<Term>): Role<undefined> {
  const { slot, accepted } = yield* io.askHome(Recovery, request);
  io.claims({ group: { gid: request.gid, slot } });
  if (!accepted) throw new MusterError("authentication-failed", "the device's key is not the one that home has");
  yield* leases.repair(accepted.term, slot, (lease): boolean => equal(checkOf(lease), accepted.check));
  io.send(RecoveryAnswer, accepted);
  return undefined;
}

export function* authenticate(
  io: ServingIo,
  request: ReturnType<typeof Request.decode> | Recovering,
): Role<ServingOutcome | undefined> {
  const leases = new Leases(scheme, io, request.gid);
  if (request.type === "Lease2RecoveryRequest") return yield* recover(io, request, leases);
  const found = yield* find(io, request, yield* presentTerm(leases), leases);
  if (found && limitsOf(io).isNew(request.id)) return yield* challenge(io, request, found, leases);
  io.send(Miss, { echo: request.share.subarray(0, ECHO_BYTES), term: yield* presentTerm(leases) });
  io.keepNothing();
  return undefined;
}
