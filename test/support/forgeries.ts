import { RecoveryRequest, Request } from "../../src/protocols/lease2-aka/messages.ts";
import { HANDLE_BYTES } from "../../src/protocols/shared/handle.ts";

/** What someone without keys can send to a lease2-aka node, given the gid and one request heard on the air. */
export function forgeries(random: (bytes: number) => Buffer, recorded: Buffer): Record<string, () => Buffer> {
  const { gid } = Request.decode(recorded);
  const request = (to: number): Buffer => Request.encode({ gid: to, id: random(10), share: random(32) });
  return {
    "random ids": () => request(gid),
    replays: () => recorded,
    "unknown gids": () => request(random(4).readUInt32BE()),
    recoveries: () => RecoveryRequest.encode({ gid, handle: random(HANDLE_BYTES), nonce: random(16), mac: random(8) }),
  };
}
