import { systemEnv } from "../src/core/env.ts";
import { rootKey } from "../src/crypto/algorithm.ts";
import { X25519 } from "../src/crypto/x25519.ts";
import { countedId, deviceMac, kasmeOf, leaseKey, maskId, transcriptOf } from "../src/protocols/lease2-aka/keys.ts";
import { Accept, Challenge, Proof, Request } from "../src/protocols/lease2-aka/messages.ts";
import type { Lease2State } from "../src/protocols/lease2-aka/state.ts";
import type { Credentials } from "../src/protocols/shared/credentials.ts";
import { locationOf } from "../src/wire/nas/location.ts";
import type { Script } from "./attaches.ts";

/** One key pair for all, which halves the load's own work and changes nothing for the server. */
const own = new X25519(systemEnv.random(32));

/** A lease2-aka device without timers or checks of the network. */
export function lease2Device({ key, group, protocols }: Credentials): () => Script {
  const { snId, lai } = locationOf();
  const gid = group?.gid as number;
  const lease = leaseKey(rootKey(key), gid, snId, (protocols["lease2-aka"] as Lease2State).term);
  let id = countedId(lease, 0);
  return function* (): Script {
    const request = { gid, id, share: own.publicKey };
    const { share } = Challenge.decode(yield Request.encode(request));
    const kasme = kasmeOf(lease, transcriptOf(lai, request, share), own.sharedSecret(share));
    id = maskId(kasme, Accept.decode(yield Proof.encode({ mac: deviceMac(kasme) })).hiddenId);
    return undefined;
  };
}
