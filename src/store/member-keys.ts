import type { SubscriberKey } from "../crypto/algorithm.ts";
import type { Member } from "../protocols/shared/group.ts";
import type { Vault } from "./keys/vault.ts";
import { unsealRoot } from "./roots.ts";
import { batches, type Driver, type Reader, ROW_WRITE_WAIT_MS, repeat, type Value } from "./sql/driver.ts";
import { SQN } from "./sqn/column.ts";

// Members as the group protocols need them: with their keys open, and the root of a card that has enrolled.

const COLUMNS = `imsi, sealed_key, slot, ${SQN}, profile, CASE WHEN root_until > ? THEN sealed_root END`;
type Columns = [
  imsi: string,
  sealedKey: Buffer,
  slot: number,
  sqn: number,
  profile: string | null,
  root: Buffer | null,
];
type Row = [...Columns, ...Value[]];

/** One subscriber and its group's revision, as they were at one moment. Outside a group, its slot means nothing. */
export interface Standing {
  member: Member;
  enabled: boolean;
  group: { gid: number; revision: number } | undefined;
}

function toMember(vault: Vault, [imsi, , slot, sqn, profile, root]: Row, key: SubscriberKey | Error): Member {
  if (key instanceof Error) throw key;
  const member: Member = { slot, imsi, sqn, key };
  if (root) key.root = unsealRoot(vault, imsi, root);
  if (profile !== null) member.profile = JSON.parse(profile);
  return member;
}

export async function readMembers(
  db: Reader,
  vault: Vault,
  gid: number,
  from: number,
  to: number,
  now: number,
): Promise<Member[]> {
  const rows = await db.all<Row>(
    `SELECT ${COLUMNS} FROM subscribers WHERE gid = ? AND slot >= ? AND slot < ? AND enabled = 1 ORDER BY slot`,
    [now, gid, from, to],
  );
  return vault.unsealKeys(rows).map((key, at) => toMember(vault, rows[at] as Row, key));
}

/** Each is opened by its caller, so that one subscriber's damaged key does not fail the others. */
export async function readStandings(
  db: Driver,
  vault: Vault,
  imsis: string[],
  now: number,
): Promise<Map<string, () => Standing>> {
  const standings = new Map<string, () => Standing>();
  for (const batch of batches(imsis)) {
    const rows = await db.all<[...Columns, enabled: number, gid: number | null, revision: number]>(
      `SELECT ${COLUMNS}, enabled, gid, (SELECT revision FROM device_groups WHERE device_groups.gid = subscribers.gid)
       FROM subscribers WHERE imsi IN (${repeat("?", batch.length)})`,
      [now, ...batch],
      ROW_WRITE_WAIT_MS,
    );
    for (const row of rows) {
      const [imsi, sealed, , , , , enabled, gid, revision] = row;
      standings.set(imsi, () => ({
        member: toMember(vault, row, vault.unsealKey(imsi, sealed)),
        enabled: enabled === 1,
        group: gid === null ? undefined : { gid, revision },
      }));
    }
  }
  return standings;
}
