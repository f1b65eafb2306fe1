import type { Cancellation } from "../store/store.ts";
import { Command } from "../wire/diameter/dictionary.ts";
import { CancellationType, type RequestWriter } from "../wire/diameter/s6a.ts";

/** TS 29.272 clause 7.3.152: the request is for an MME. */
const S6A_INDICATOR = 1;

export function cancelLocation(
  writer: RequestWriter,
  imsi: string,
  mme: { host: string; realm: string },
  cause: Cancellation["cause"],
): Buffer {
  return writer.encode(Command.cancelLocation, {
    destinationHost: mme.host,
    destinationRealm: mme.realm,
    userName: imsi,
    cancellationType: CancellationType[cause],
    clrFlags: S6A_INDICATOR,
  });
}
