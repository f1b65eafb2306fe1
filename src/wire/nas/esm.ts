import { defineMessage, ie, lv } from "./ies.ts";
import { ESM, type NasMessage } from "./message.ts";

const FIRST_BEARER = 5;
const USER_DATA = ie("The user data container", 0, 0xffff);

/** TS 24.301, clause 8.3.12A: what the ESM container holds in an attach without PDN connectivity. */
export const ESM_DUMMY: Buffer = Buffer.of(ESM, 0, 0xdc);

/** Clause 8.3.25: user data over the control plane. Sent on the first bearer, and accepted on any. */
export const EsmDataTransport: NasMessage<"EsmDataTransport", { data: Buffer }> = defineMessage(
  "EsmDataTransport",
  Buffer.of((FIRST_BEARER << 4) | ESM, 0, 0xeb),
  { write: (m) => [lv(USER_DATA, m.data)], read: (reader) => ({ data: reader.lv(USER_DATA) }) },
);
