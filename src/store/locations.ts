import { sameHost } from "../core/address.ts";
import type { SubscriberKey } from "../crypto/algorithm.ts";
import type { Policy } from "../protocols/shared/group.ts";
import type { CoreContext } from "../subscription/core-context.ts";
import type { Profile } from "../subscription/profile.ts";
import type { Change } from "./change.ts";
import type { NewDelivery, Target } from "./deliveries.ts";
import { deliveriesAbout, discard, enqueue, Why } from "./deliveries.ts";
import { deleteLocations, writeLocations } from "./location-rows.ts";
import { cancellations } from "./notices.ts";
import { batches, type Reader, repeat } from "./sql/driver.ts";
import { POLICY_COLUMN, policyOf } from "./sqn/auth-records.ts";
import { SQN } from "./sqn/column.ts";

const PAGE_ROWS = 1000;

/** The node at which a subscriber last registered under the standard. */
export interface Location extends Target {
  /** Milliseconds since 1970. */
  at: number;
  imei?: string | undefined;
  /** The Supported-Features that the MME shares with home, which say what an IDR may carry. */
  features?: number | undefined;
  /** The node has said that it no longer holds the subscriber. */
  purged?: boolean;
  /** For a `muster serving`, which takes no profile: which of its runs holds the session; see `runOf`. */
  run?: number | undefined;
  /** Checksums of the last few requests that registered the subscriber, to know one that is repeated. */
  requests?: number[] | undefined;
  /** What a 5G core has registered. With an AMF in it, that is the node. */
  core?: CoreContext | undefined;
}

/** An enabled subscriber, as the transaction that registers it finds it. */
export interface Registrant {
  location: Location | undefined;
  key(): SubscriberKey;
  /** The key has been replaced and no vector made since, so whoever has let the device in used the old one. */
  keyUnused: boolean;
  /** Its group's. */
  policy: Policy | undefined;
  profile: Profile | undefined;
}

export interface Decision<T> {
  result: T;
  /** Null forgets where the subscriber is. */
  location?: Location | null | undefined;
  /** The node has registered the subscriber anew, which overtakes what waited for it. See `overtakes`. */
  registered?: "with the present key" | "with some key" | undefined;
  deliveries?: NewDelivery[] | undefined;
}

export interface LocationChange<T = unknown> {
  imsi: string;
  /** It may run twice, and must have no effect but its result. */
  decide(found: Registrant | undefined): Decision<T>;
}

export async function readLocation(db: Reader, imsi: string): Promise<Location | undefined> {
  const row = await db.get<[string]>("SELECT location FROM locations WHERE imsi = ?", [imsi]);
  return row && JSON.parse(row[0]);
}

export async function* everyLocation(db: Reader): AsyncGenerator<{ imsi: string; location: Location }> {
  for (let after: string | undefined = ""; after !== undefined; ) {
    const rows: [string, string][] = await db.all<[string, string]>(
      `SELECT imsi, location FROM locations WHERE imsi > ? ORDER BY imsi LIMIT ${PAGE_ROWS}`,
      [after],
    );
    for (const [imsi, text] of rows) yield { imsi, location: JSON.parse(text) };
    after = rows[PAGE_ROWS - 1]?.[0];
  }
}

/** Only proof of the new key shows that a node has dropped what it made with the old one. */
function overtakes({ location, registered }: Decision<unknown>, { to, flags, kind }: NewDelivery): boolean {
  if (!registered || !location || !sameHost(to.host, location.host)) return false;
  return kind !== "cancel" || !(flags & Why.newKey) || registered === "with the present key";
}

async function readRegistrants(tx: Change, imsis: string[]): Promise<Map<string, Registrant>> {
  const found = new Map<string, Registrant>();
  for (const batch of batches(imsis)) {
    const rows = await tx.all<[string, Buffer, string | null, string | null, string | null, number | null]>(
      `SELECT subscribers.imsi, sealed_key, profile, ${POLICY_COLUMN}, location, ${SQN} - sqn_at_new_key
       FROM subscribers LEFT JOIN locations ON locations.imsi = subscribers.imsi
       WHERE subscribers.imsi IN (${repeat("?", batch.length)}) AND enabled = 1`,
      batch,
    );
    for (const [imsi, sealed, profile, policy, location, spent] of rows) {
      found.set(imsi, {
        location: location === null ? undefined : JSON.parse(location),
        key: (): SubscriberKey => tx.vault.unsealKey(imsi, sealed),
        keyUnused: spent === 0,
        policy: policy === null ? undefined : policyOf(policy),
        profile: profile === null ? undefined : JSON.parse(profile),
      });
    }
  }
  return found;
}

/** Gives each decision's result, or what it threw. */
export async function changeLocations(tx: Change, changes: LocationChange[]): Promise<PromiseSettledResult<unknown>[]> {
  const imsis = [...new Set(changes.map(({ imsi }) => imsi))];
  const registrants = await readRegistrants(tx, imsis);
  const before = new Map<string, Location | undefined>();
  for (const [imsi, { location }] of registrants) before.set(imsi, location);
  const stored = await deliveriesAbout(tx, imsis);
  const written = new Map<string, Location | null>();
  const overtaken = new Set<NewDelivery>();
  const bySubject = new Map<string, NewDelivery[]>();
  const note = (delivery: NewDelivery): void =>
    void bySubject.set(delivery.subject, [...(bySubject.get(delivery.subject) ?? []), delivery]);
  stored.forEach(note);
  const added: NewDelivery[] = [];

  const results = changes.map(({ imsi, decide }): PromiseSettledResult<unknown> => {
    const found = registrants.get(imsi);
    try {
      const decision = decide(found);
      for (const each of bySubject.get(imsi) ?? []) if (overtakes(decision, each)) overtaken.add(each);
      for (const each of decision.deliveries ?? []) note(added[added.push(each) - 1] as NewDelivery);
      if (found && decision.location !== undefined) {
        found.location = decision.location ?? undefined;
        written.set(imsi, decision.location);
      }
      return { status: "fulfilled", value: decision.result };
    } catch (reason) {
      return { status: "rejected", reason };
    }
  });

  await writeLocations(tx, written, before);
  await discard(
    tx,
    stored.filter((each) => overtaken.has(each)),
  );
  await enqueue(
    tx,
    added.filter((each) => !overtaken.has(each)),
  );
  return results;
}

/** Forgets where these subscribers are, and has their nodes told to forget them too. */
export async function withdraw(tx: Change, imsis: readonly string[], flags: number, due?: number): Promise<void> {
  // Two serving nodes may have been left with one name, so one's word that the device has left is not relied on.
  const held = (await deleteLocations(tx, imsis)).filter(([, { purged, run }]) => !purged || run !== undefined);
  // A node that the device has left may not have heard of that yet, and must not keep it if it comes back.
  const waiting = flags & Why.newKey ? await deliveriesAbout(tx, imsis) : [];
  await enqueue(
    tx,
    [
      ...waiting.filter(({ kind }) => kind === "cancel").map((each) => ({ ...each, flags })),
      ...held.flatMap(([subject, location]) => cancellations(subject, location, flags)),
    ],
    due,
  );
}
