import { createSocket } from "node:dgram";
import { once } from "node:events";
import { parseAddress } from "../src/core/address.ts";
import { systemEnv } from "../src/core/env.ts";
import { rootKey } from "../src/crypto/algorithm.ts";
import { join } from "../src/crypto/bytes.ts";
import type { LeaseState } from "../src/protocols/lease-aka/device.ts";
import { deviceMac, kasmeOf, leaseKey, pidOf } from "../src/protocols/lease-aka/keys.ts";
import { LeaseChallenge, LeaseProof, LeaseRequest } from "../src/protocols/lease-aka/messages.ts";
import type { Credentials } from "../src/protocols/shared/credentials.ts";
import { decodeGsmtap, encodeGsmtap } from "../src/wire/gsmtap.ts";
import { AttachComplete, SecurityModeComplete } from "../src/wire/nas/emm.ts";
import { ESM_DUMMY } from "../src/wire/nas/esm.ts";
import { locationOf } from "../src/wire/nas/location.ts";
import { NasSecurity, SecurityHeader } from "../src/wire/nas/security.ts";

/** Yields each uplink PDU and is given the reply; returns the last if that has none. */
export type Script = Generator<Buffer, Buffer | undefined, Buffer>;

const LATE_MS = 5000;
const NOTHING = Buffer.alloc(0);
// The load must cost less than the server, so what can be is made once.
const NONCE = systemEnv.random(16);
const MODE_COMPLETE = SecurityModeComplete.encode({});
const ATTACH_COMPLETE = AttachComplete.encode({ esm: ESM_DUMMY });

/** A lease-aka device without timers or checks of the network, so that the server is what limits the rate. */
export function leaseDevice({ key, group, protocols }: Credentials): () => Script {
  const { snId, lai } = locationOf();
  const { term, pages } = protocols["lease-aka"] as LeaseState;
  const gid = group?.gid as number;
  const lease = leaseKey(rootKey(key), gid, snId, term);
  const assigned = Buffer.alloc(16);
  let id = pidOf(lease);
  return function* (): Script {
    const request = LeaseRequest.encode({ gid, epoch: term.epoch, pages, id, nonce: NONCE, share: undefined });
    const transcript = join(lai, LeaseChallenge.decode(yield request).nonce, request);
    yield LeaseProof.encode({ mac: deviceMac(lease, transcript) });
    const security = new NasSecurity(kasmeOf(lease, transcript), "device");
    const accept = security.unprotect(yield security.protect(MODE_COMPLETE, SecurityHeader.cipheredNew));
    if (!accept) throw new Error("the serving node did not accept a device");
    // The assigned identity ends the message.
    id = assigned;
    accept.copy(id, 0, accept.length - id.length);
    return security.protect(ATTACH_COMPLETE, SecurityHeader.ciphered);
  };
}

/** Attaches the devices in turn for that long, `inFlight` at a time. A lost datagram is an error. */
export async function driveAttaches(
  address: string,
  devices: readonly (() => Script)[],
  { inFlight, seconds }: { inFlight: number; seconds: number },
): Promise<{ attaches: number; perSecond: number }> {
  const { host, port } = parseAddress(address);
  const socket = createSocket({ type: "udp4", recvBufferSize: 8 << 20 });
  socket.connect(port, host);
  await once(socket, "connect");
  const scripts = new Array<Script | undefined>(devices.length).fill(undefined);
  let running = 0;
  const start = performance.now();
  let begun = 0;

  function step(device: number, script: Script, reply: Buffer): void {
    const { done, value: pdu } = script.next(reply);
    if (pdu) socket.send(encodeGsmtap({ device, uplink: true, pdu }));
    if (!done) return;
    scripts[device] = undefined;
    running--;
    if (performance.now() - start < seconds * 1000) begin();
    else if (running === 0) socket.emit("finished");
  }

  function begin(): void {
    let device: number;
    do device = begun++ % devices.length;
    while (scripts[device]);
    const script = (devices[device] as () => Script)();
    scripts[device] = script;
    running++;
    attaches++;
    step(device, script, NOTHING);
  }

  let attaches = 0;
  socket.on("message", (datagram): void => {
    const { device, pdu } = decodeGsmtap(datagram);
    const script = scripts[device];
    if (script) step(device, script, pdu);
  });
  while (running < inFlight) begin();
  await once(socket, "finished", { signal: AbortSignal.timeout(seconds * 1000 + LATE_MS) });
  const perSecond = (attaches * 1000) / (performance.now() - start);
  await new Promise(setImmediate);
  socket.close();
  return { attaches, perSecond };
}
