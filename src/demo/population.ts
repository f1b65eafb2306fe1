import { systemEnv } from "../core/env.ts";
import { credentialsOf } from "../home/groups/provision.ts";
import { formatCredentials } from "../protocols/shared/credentials.ts";
import { defaultPolicy } from "../protocols/shared/policy.ts";
import { MAX_PREFETCH } from "../protocols/shared/stock.ts";
import type { Store } from "../store/store.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";

export const METER_PROTOCOL = "lease2-aka";

export type Sim = Pick<NewSubscriber, "imsi" | "key">;

/** What the devices hold. */
export interface Population {
  /** A line of credentials each. */
  meters: string[];
  trackers: Sim[];
  cameras: Sim[];
  /** A disabled SIM, one whose key differs from home's, and one that home does not know. */
  misfits: Sim[];
}

function subscriber(block: number, number: number): NewSubscriber {
  const key = { algorithm: "milenage", k: systemEnv.random(16), opc: systemEnv.random(16) } as const;
  return { imsi: `${DEFAULT_PLMN}${block}${String(number).padStart(9, "0")}`, key, amf: 0x8000, sqn: 0 };
}

const block = (number: number, size: number): NewSubscriber[] =>
  Array.from({ length: size }, (_, index) => subscriber(number, index + 1));

const imsisOf = (sims: Sim[]): { imsis: string[] } => ({ imsis: sims.map(({ imsi }) => imsi) });

/** Fills an empty database with the demo's subscribers and groups. */
export async function populate(store: Store): Promise<Population> {
  const [meters, trackers, cameras] = [block(1, 40), block(2, 20), block(3, 10)];
  const [disabled, mistyped, unknown] = [subscriber(9, 1), subscriber(9, 2), subscriber(9, 3)];
  await store.putSubscribers([...meters, ...trackers, ...cameras, disabled, mistyped]);
  await store.setEnabled(disabled.imsi, false);

  const stock = { ...defaultPolicy(), protocols: ["eps-aka"] };
  await store.createGroup("trackers", { ...stock, prefetch: MAX_PREFETCH }, imsisOf(trackers));
  await store.createGroup("cameras", stock, imsisOf(cameras));
  const group = await store.createGroup(
    "meters",
    { ...stock, protocols: ["eps-aka", METER_PROTOCOL] },
    imsisOf(meters),
  );
  const lines: string[] = [];
  for await (const credentials of credentialsOf(store, group)) lines.push(formatCredentials(credentials));
  // A second draw gives the same IMSI another key.
  return { meters: lines, trackers, cameras, misfits: [disabled, subscriber(9, 2), unknown] };
}
