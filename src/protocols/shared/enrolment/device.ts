import { MusterError } from "../../../core/errors.ts";
import type { Role } from "../../../core/task.ts";
import { equal } from "../../../crypto/bytes.ts";
import { unseal } from "../../../crypto/seal.ts";
import { conceal } from "../../../crypto/suci.ts";
import { AMF_SEPARATION_BIT } from "../../../crypto/vector.ts";
import { pack, unpack } from "../../../wire/fields.ts";
import type { DeviceIo, Membership, Protocol } from "../../protocol.ts";
import { ANSWER_CONTEXT, answerKey, challengeTag, type HomeKey, proofMac, resyncTag, rootOf } from "./keys.ts";
import {
  Answer,
  Challenge,
  type Claim,
  claim as claimField,
  enrolled,
  IN_CLEAR,
  Proof,
  Refusal,
  Request,
  Resync,
  refusalFor,
} from "./messages.ts";
import { decodeState } from "./state.ts";

export interface Enrolment {
  root: Buffer;
  /** How long the root lasts. */
  seconds: number;
  group: Membership;
  state: unknown;
}

type Io = DeviceIo<unknown>;

function* agreeRoot(io: Io, claim: Claim, protocol: number): Role<Buffer> {
  let refused: Buffer | undefined;
  for (;;) {
    const reply = yield* io.receive(Challenge, Refusal);
    if (reply.type === "EnrolRefusal") throw refusalFor(reply.cause);
    const { rand, autn, tag } = reply;
    // Without the separation bit it may be from a quintet, whose CK and IK a network has.
    const separated = autn.readUInt16BE(6) & AMF_SEPARATION_BIT;
    if (!separated || !equal(tag, challengeTag(claim, protocol, reply)) || refused?.equals(rand)) continue;
    const answer = yield* io.authenticate(rand, autn);
    if (answer.result === "ok") return rootOf(answer, claim, reply);
    if (answer.result === "mac-failure") {
      throw new MusterError("authentication-failed", "the card is foreign to this home: their K or OPc differ");
    }
    if (refused) throw new MusterError("timeout", "the card's SQN is out of step after resynchronisation");
    refused = rand;
    io.send(Resync, { auts: answer.auts, tag: resyncTag(claim, rand, answer.auts) });
  }
}

/** It changes nothing but the card's SQN: the caller stores the result, which home has proved. */
export function* enrol(io: Io, protocol: Protocol, homeKey: HomeKey | undefined): Role<Enrolment> {
  const { id } = protocol.vocabulary;
  const claim: Claim = { imsi: io.imsi, nonce: io.random(16), hasK: "k" in io.key };
  const plain = pack(claimField, claim);
  io.send(Request, {
    protocol: id,
    keyId: homeKey?.id ?? IN_CLEAR,
    claim: homeKey ? conceal("A", homeKey.publicKey, plain, io.random(32)) : plain,
  });
  const root = yield* agreeRoot(io, claim, id);
  if (claim.hasK) io.save();
  io.send(Proof, { mac: proofMac(root, id, claim) });
  for (;;) {
    const reply = yield* io.receive(Answer, Refusal);
    if (reply.type === "EnrolRefusal") throw refusalFor(reply.cause);
    const opened = unseal(answerKey(root), reply.sealed, ANSWER_CONTEXT);
    if (!opened) continue;
    const { gid, slot, seconds, state } = unpack(enrolled, opened);
    return { root, seconds, group: { gid, slot }, state: decodeState(protocol, state) };
  }
}
