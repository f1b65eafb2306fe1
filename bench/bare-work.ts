import { systemEnv } from "../src/core/env.ts";
import { X25519 } from "../src/crypto/x25519.ts";
import { deviceMac, kasmeOf, servingMac } from "../src/protocols/lease-aka/keys.ts";
import { makeTid, slotOfTid, TID_SALT_BYTES } from "../src/protocols/shared/temporary-id.ts";
import { NasSecurity, SecurityHeader } from "../src/wire/nas/security.ts";

const key = systemEnv.random(16);
const salt = systemEnv.random(TID_SALT_BYTES);
/** As long as the four protected messages of an attach. Checking one costs what protecting it does. */
const PROTECTED = [8, 2, 37, 7].map((length) => Buffer.alloc(length));

/** What a bare server may also do for each attach, given the datagram that opens it. */
export const WORK = {
  nothing(): void {},
  X25519(datagram: Buffer): void {
    new X25519(systemEnv.random(32)).sharedSecret(datagram.subarray(-32));
  },
  "lease-aka's ciphers"(datagram: Buffer): void {
    slotOfTid(key, makeTid(key, 0, salt));
    servingMac(key, datagram);
    deviceMac(key, datagram);
    const security = new NasSecurity(kasmeOf(key, datagram), "serving");
    for (const plain of PROTECTED) security.protect(plain, SecurityHeader.integrity);
  },
};
export type Work = keyof typeof WORK;
