// "An attempt" in docs/spec/lease2-aka.md.
import { first, join, keyPair, prf, same, startsWith, uint, unseal, x25519, xor } from "./crypto.js";
import { Failure } from "./retry.js";
import { acceptable, confirm, ownTerm, readTerm, takeIdentity } from "./state.js";

const [REQUEST, CHALLENGE, PROOF, ACCEPT, MISS, RECOVERY_REQUEST, RECOVERY_ANSWER] = [1, 2, 3, 4, 5, 6, 7];
const message = (number, ...fields) => join([0x07, 0x77, number], ...fields);
const is = (pdu, number, length) => pdu.length === length && startsWith(pdu, message(number));

export const rootKey = ({ root, key }) => root ?? prf(key.k, "muster root key", key.opc);
export const leaseKey = (root, gid, snId, t) =>
  first(16, prf(root, "lease2", gid, snId, t.epoch, t.seconds, t.keyVersion));

/** Returns K_ASME. */
export async function attempt(board, credentials, ask) {
  const state = credentials.protocols["lease2-aka"];
  const { gid, slot } = credentials.group;
  const device = { board, credentials, state, gid, slot, root: rootKey(credentials), snId: first(3, board.lai) };

  let result = await exchange(device, ask, ownTerm(state, board.clock()));
  if (result.miss) {
    const now = board.clock();
    result = await exchange(device, ask, acceptable(state, result.miss, now) ? result.miss : ownTerm(state, now));
  }
  if (result.miss) {
    await recover(device, ask);
    result = await exchange(device, ask, state.term);
  }
  if (result.miss) throw new Failure("the network does not know this device", { passing: true });
  return result.kasme;
}

async function exchange({ board, credentials, state, gid, root, snId }, ask, term) {
  const lease = leaseKey(root, gid, snId, term);
  const { secret, share } = keyPair(board);
  const request = message(REQUEST, uint(4, gid), takeIdentity(state, snId, term, lease, share), share);
  board.store(credentials);

  const { miss, transcript } = await ask(request, (pdu) => {
    if (is(pdu, MISS, 19) && same(pdu.subarray(3, 7), first(4, share))) return { miss: readTerm(pdu.subarray(7)) };
    if (!is(pdu, CHALLENGE, 43)) return null;
    const transcript = join(board.lai, request, pdu.subarray(3, 35));
    return same(pdu.subarray(35), first(8, prf(lease, "lease2 serving", transcript))) && { transcript };
  });
  if (miss) return { miss };

  const z = x25519(secret, transcript.subarray(-32));
  secret.fill(0);
  if (!z) throw new Failure("the network's X25519 key is weak");
  const kasme = prf(lease, "lease2 key", transcript, z);
  z.fill(0);

  const hiddenId = await ask(message(PROOF, first(8, prf(kasme, "lease2 device"))), (pdu) => {
    const hiddenId = pdu.subarray(3, 13);
    return is(pdu, ACCEPT, 21) && same(pdu.subarray(13), first(8, prf(kasme, "lease2 accept", hiddenId))) && hiddenId;
  });
  confirm(state, snId, term, xor(hiddenId, prf(kasme, "lease2 next id")));
  board.store(credentials);
  return { kasme };
}

async function recover({ board, state, gid, slot, root, snId }, ask) {
  const { secret, share: handle } = keyPair(board);
  const s = x25519(secret, state.homeKey);
  secret.fill(0);
  if (!s) throw new Failure("home's X25519 key is weak");
  const hidden = xor(uint(4, slot), prf(s, "concealed slot", handle));
  const nonce = join(hidden, first(12, prf(s, "concealed slot tag", handle, hidden)));
  const mac = first(8, prf(root, "lease2 recovery request", gid, snId, handle, nonce));

  const key = prf(root, "lease2 recovery answer", handle, nonce);
  const answer = await ask(
    message(RECOVERY_REQUEST, uint(4, gid), handle, nonce, mac),
    (pdu) => is(pdu, RECOVERY_ANSWER, 59) && pdu[3] === 55 && unseal(key, "lease2 recovery", pdu.subarray(4)),
  );
  state.clock = answer[12] === 1;
  state.maxJump = answer.readUInt32BE(13);
  confirm(state, snId, readTerm(answer), answer.subarray(17));
}
