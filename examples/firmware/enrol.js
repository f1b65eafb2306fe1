// "An enrolment" in docs/spec/enrolment.md, for a device with a card.
import { authenticate } from "./card.js";
import { ctr, first, hex, hmac, join, keyPair, prf, same, sha256, startsWith, uint, unseal, x25519 } from "./crypto.js";
import { lastBytes } from "./framing.js";
import { Failure } from "./retry.js";
import { readTerm } from "./state.js";

const [REQUEST, CHALLENGE, RESYNC, PROOF, ANSWER, REFUSAL] = [1, 2, 3, 4, 5, 6];
const LEASE2_AKA = 7;
const HAS_K = 0;
const STALE_CHALLENGE = 7;
const CAUSES = {
  1: "the IMSI is unknown or disabled",
  2: "the subscriber is in no group",
  3: "the policy forbids lease2-aka",
  4: "the policy forbids this network",
  5: "home cannot read the claim",
  6: "the proof is wrong",
  7: "the challenge is stale",
};
const message = (number, ...fields) => join([0x07, 0x7e, number], ...fields);

/** Gets a new root key and state into `credentials`, and stores them. A failure leaves them as they were. */
export async function enrol(board, credentials, card, ask) {
  const askUnlessRefused = (pdu, take) =>
    ask(pdu, (reply) => {
      if (reply.length !== 4 || !startsWith(reply, message(REFUSAL))) return take(reply);
      const cause = reply[3];
      throw new Failure(`enrolment refused: ${CAUSES[cause] ?? `cause ${cause}`}`, {
        passing: cause === STALE_CHALLENGE,
      });
    });

  const nonce = board.random(16);
  const claim = join(hex(card.imsi.padEnd(16, "f")), nonce, [HAS_K]);
  const fields = "homeKey" in credentials ? conceal(board, credentials.homeKey, claim) : join([0, claim.length], claim);
  const root = await deriveRoot(card, askUnlessRefused, message(REQUEST, [LEASE2_AKA], fields), nonce);

  const proof = message(PROOF, first(16, prf(root, "enrolment proof", LEASE2_AKA, HAS_K)));
  const answer = await askUnlessRefused(proof, (pdu) => {
    const sealed = startsWith(pdu, message(ANSWER)) && lastBytes(pdu, 3);
    const opened = sealed && unseal(prf(root, "enrolment answer"), "enrolment", sealed);
    return opened && lastBytes(opened, 12)?.length === 49 && opened;
  });

  const state = answer.subarray(13);
  const term = readTerm(state);
  const share = 0.5 + board.random(1)[0] / 1024;
  Object.assign(credentials, {
    root,
    group: { gid: answer.readUInt32BE(0), slot: answer.readUInt32BE(4) },
    renewAt: 1000 * (board.clock() + Math.floor(share * answer.readUInt32BE(8))),
    protocols: {
      "lease2-aka": {
        term,
        floor: term.epoch * term.seconds,
        clock: state[12] === 1,
        maxJump: state.readUInt32BE(13),
        homeKey: state.subarray(17),
        counters: [],
        assigned: [],
      },
    },
  });
  board.store(credentials);
}

/** Steps 2 to 5. */
async function deriveRoot(card, ask, request, nonce) {
  let refusedRand = null;
  for (let next = request; ; ) {
    const { rand, autn } = await ask(next, (pdu) => {
      if (pdu.length !== 43 || !startsWith(pdu, message(CHALLENGE))) return null;
      const [rand, autn] = [pdu.subarray(3, 19), pdu.subarray(19, 35)];
      const tagged = same(pdu.subarray(35), first(8, prf(nonce, "enrolment challenge", LEASE2_AKA, rand, autn)));
      return tagged && autn[6] & 0x80 && !refusedRand?.equals(rand) && { rand, autn };
    });
    const { keys, auts } = await authenticate(card, rand, autn);
    if (keys) {
      const root = prf(keys, "enrolment root", card.imsi, rand, autn, nonce);
      keys.fill(0);
      return root;
    }
    if (refusedRand) throw new Failure("the card's SQN stays out of step", { passing: true });
    refusedRand = rand;
    next = message(RESYNC, auts, first(8, prf(nonce, "enrolment resync", rand, auts)));
  }
}

/** The Request's `keyId` and `claim`. */
function conceal(board, homeKey, claim) {
  const [, id, key] = /^(\d{1,3}):([\da-f]{64})$/i.exec(homeKey) ?? [];
  if (!(id >= 1 && id <= 255)) throw new Error('home\'s key must be as "muster keys public" prints it');
  const { secret, share } = keyPair(board);
  const z = x25519(secret, hex(key));
  secret.fill(0);
  if (!z) throw new Error("home's key is weak");
  const [a, b] = [1, 2].map((n) => sha256(join(z, uint(4, n), share)));
  const c = ctr(first(16, a), a.subarray(16), claim);
  return join([Number(id), 65], share, c, first(8, hmac(b, c)));
}
