import { z } from "zod";
import { rootKey } from "../../crypto/algorithm.ts";
import { X25519 } from "../../crypto/x25519.ts";
import { type Handler, type HomeIo, handle } from "../protocol.ts";
import { verify } from "../shared/verified.ts";
import { narrow, seedsOf, slotAt, zonesOf } from "./chains.ts";
import { grantMac, requestMac } from "./keys.ts";
import { Delegation, type Range } from "./messages.ts";

/** Bounds the hashing that one message can ask for. */
export const MAX_ZONE_SLOTS = 1024;

export const settings = z.object({
  slotSeconds: z
    .int()
    .min(1)
    .max(31 * 86_400)
    .default(3600)
    .describe("a time slot, each with its own key; at most a grant"),
  zoneSlots: z.int().min(2).max(MAX_ZONE_SLOTS).default(24).describe("z, the slots of a time zone"),
  skewSeconds: z
    .int()
    .min(0)
    .max(86_400)
    .default(300)
    .describe("how far a device's clock may be out; at most half a slot"),
});
export type RbSettings = z.infer<typeof settings>;

export const tightens = (before: RbSettings, after: RbSettings): boolean =>
  after.slotSeconds < before.slotSeconds ||
  after.zoneSlots < before.zoneSlots ||
  after.skewSeconds < before.skewSeconds;

/** Step 3. */
async function delegate(
  home: HomeIo<RbSettings>,
  { imsi, gX, mac }: ReturnType<typeof Delegation.request.decode>,
): Promise<ReturnType<typeof Delegation.answer.decode>> {
  const { group, member } = await home.groupOf(imsi);
  const root = rootKey(member.key);
  verify(`the MAC in the request of ${imsi}`, mac, requestMac(root, imsi, gX));

  const { grantSeconds } = group.group.policy;
  const { zoneSlots } = group.settings;
  const slotSeconds = Math.min(group.settings.slotSeconds, grantSeconds);
  const skewSeconds = Math.min(group.settings.skewSeconds, Math.floor(slotSeconds / 2));
  const first = slotAt(home.now() - skewSeconds * 1000, slotSeconds);
  const endOfNextZone = (Math.floor(first / zoneSlots) + 2) * zoneSlots - 1;
  const last = Math.min(slotAt(home.now() + grantSeconds * 1000, slotSeconds), endOfNextZone);
  const range: Range = { slotSeconds, z: zoneSlots, first, last };

  // Two grants from the same seeds would open every slot between them, so each has its own g^xy.
  const y = new X25519(home.random(32));
  const input = { root, imsi, snId: home.snId, gXY: y.sharedSecret(gX) };
  return {
    gY: y.publicKey,
    range,
    mac: grantMac(home, root, { imsi, gX, gY: y.publicKey, range }),
    gid: group.group.gid,
    seat: member.slot,
    skewSeconds,
    tokens: zonesOf(range).map((zone) => narrow(seedsOf(input, zone, zoneSlots), first, last)),
  };
}

export const handlers: Handler<RbSettings>[] = [
  handle(Delegation, delegate, ({ seat, range }) => ({
    slots: [{ first: seat, count: 1 }],
    until: (range.last + 1) * range.slotSeconds * 1000,
  })),
];
