/** What one database's table definitions spell differently from another's. */
export interface Dialect {
  bytes: string;
  /** Text that sorts in byte order. */
  text: string;
  /** What follows a table of small rows to store it in key order. */
  clustered: string;
  /** The MSISDN in a subscriber's profile. */
  msisdn: string;
}

/** Step N takes the schema from version N to N + 1. Add steps at the end; never edit one that was released. */
export function migrations({ bytes, text, clustered, msisdn }: Dialect): string[] {
  return [
    `CREATE TABLE data_key (id INTEGER PRIMARY KEY, wrapped ${bytes} NOT NULL, probes INTEGER NOT NULL DEFAULT 0);

     CREATE TABLE subscribers (
       imsi ${text} PRIMARY KEY, sealed_key ${bytes} NOT NULL, amf INTEGER NOT NULL, sqn BIGINT NOT NULL,
       enabled INTEGER NOT NULL DEFAULT 1, gid INTEGER, slot INTEGER, profile TEXT
     ) ${clustered};
     CREATE UNIQUE INDEX subscribers_by_slot ON subscribers (gid, slot) WHERE gid IS NOT NULL;
     CREATE TABLE sqn_reserve (id INTEGER PRIMARY KEY, holder TEXT, shift BIGINT NOT NULL);
     CREATE TABLE retired_sqns (imsi ${text} PRIMARY KEY, sqn BIGINT NOT NULL) ${clustered};
     CREATE TABLE locations (imsi ${text} PRIMARY KEY, location TEXT NOT NULL) ${clustered};
     CREATE TABLE serving_nodes (origin_host ${text} PRIMARY KEY, ind INTEGER NOT NULL) ${clustered};

     CREATE TABLE device_groups (
       gid INTEGER PRIMARY KEY, name ${text} NOT NULL UNIQUE, sealed_secret ${bytes} NOT NULL, policy TEXT NOT NULL,
       version INTEGER NOT NULL DEFAULT 0, slots INTEGER NOT NULL DEFAULT 0, size INTEGER NOT NULL DEFAULT 0
     );
     CREATE TABLE used_gids (gid INTEGER PRIMARY KEY);
     CREATE TABLE former_seats (gid INTEGER, imsi ${text}, slot INTEGER NOT NULL, PRIMARY KEY (gid, imsi)) ${clustered};
     CREATE TABLE group_changes (
       gid INTEGER, version INTEGER, kind TEXT NOT NULL, seats TEXT NOT NULL, PRIMARY KEY (gid, version)
     );
     CREATE TABLE group_records (gid INTEGER, name ${text}, sealed_value ${bytes} NOT NULL, PRIMARY KEY (gid, name));

     CREATE TABLE grants (
       id BIGINT PRIMARY KEY, gid INTEGER NOT NULL, origin_host ${text} NOT NULL, details TEXT NOT NULL
     ) ${clustered};

     CREATE TABLE imports (
       id ${text} PRIMARY KEY, at BIGINT NOT NULL, excepted TEXT,
       added INTEGER NOT NULL DEFAULT 0, updated INTEGER NOT NULL DEFAULT 0
     );
     CREATE TABLE import_pages (import ${text}, number INTEGER, content ${bytes} NOT NULL, PRIMARY KEY (import, number));

     CREATE TABLE notices (id BIGINT PRIMARY KEY, notice TEXT NOT NULL);`,

    `DROP TABLE notices;
     CREATE TABLE home_state (
       id INTEGER PRIMARY KEY, changes BIGINT NOT NULL,
       restored_at BIGINT, backed_up_at BIGINT, sqn_step BIGINT NOT NULL DEFAULT 0
     );

     ALTER TABLE subscribers ADD COLUMN sqn_at_new_key BIGINT;

     ALTER TABLE subscribers ADD COLUMN sealed_root ${bytes};
     ALTER TABLE subscribers ADD COLUMN root_until BIGINT;
     ALTER TABLE subscribers ADD COLUMN challenged_at BIGINT;
     CREATE INDEX subscribers_by_root_end ON subscribers (root_until) WHERE root_until IS NOT NULL;
     CREATE TABLE home_keys (id INTEGER PRIMARY KEY, profile TEXT NOT NULL, sealed_secret ${bytes}, turn INTEGER NOT NULL);

     CREATE INDEX subscribers_by_group ON subscribers (gid, imsi) WHERE gid IS NOT NULL;
     CREATE INDEX subscribers_disabled ON subscribers (enabled, imsi) WHERE enabled = 0;
     CREATE INDEX subscribers_by_msisdn ON subscribers (${msisdn}, imsi) WHERE profile IS NOT NULL;
     CREATE TABLE totals (id INTEGER PRIMARY KEY, subscribers BIGINT NOT NULL);
     INSERT INTO totals SELECT 1, n FROM (SELECT count(*) AS n FROM subscribers) AS counted WHERE n > 0;
     CREATE TABLE journal (id BIGINT PRIMARY KEY, entry TEXT NOT NULL) ${clustered};

     ALTER TABLE device_groups ADD COLUMN revision BIGINT NOT NULL DEFAULT 0;
     CREATE TABLE group_steps (gid INTEGER, revision BIGINT, step TEXT NOT NULL, PRIMARY KEY (gid, revision));
     CREATE TABLE holders (
       gid INTEGER, node ${text}, plmn ${text}, via ${text} NOT NULL, target TEXT NOT NULL,
       revision BIGINT NOT NULL, at BIGINT NOT NULL, PRIMARY KEY (gid, node, plmn)
     ) ${clustered};
     CREATE TABLE covers (
       gid INTEGER, node ${text}, plmn ${text}, protocol ${text}, page INTEGER, held TEXT NOT NULL,
       PRIMARY KEY (gid, node, plmn, protocol, page)
     );
     CREATE TABLE nodes (node ${text} PRIMARY KEY, run INTEGER NOT NULL, was_reset INTEGER NOT NULL) ${clustered};
     CREATE TABLE served_seats (
       gid INTEGER, page INTEGER, node ${text}, plmn ${text}, bits ${bytes} NOT NULL,
       lowest_imsi ${text} NOT NULL, highest_imsi ${text} NOT NULL, PRIMARY KEY (gid, page, node, plmn)
     );

     ALTER TABLE locations ADD COLUMN served_by ${text};
     UPDATE locations SET served_by = '' WHERE location NOT LIKE '%"purged":true%';
     CREATE INDEX locations_by_server ON locations (served_by, imsi) WHERE served_by IS NOT NULL;
     CREATE TABLE histories (
       imsi ${text} PRIMARY KEY, entries TEXT NOT NULL, earlier BIGINT NOT NULL, trouble_at BIGINT, stranger_at BIGINT
     );
     CREATE INDEX histories_by_trouble ON histories (trouble_at) WHERE trouble_at IS NOT NULL;
     CREATE INDEX histories_of_strangers ON histories (stranger_at, imsi) WHERE stranger_at IS NOT NULL;
     CREATE TABLE activity (at BIGINT PRIMARY KEY, attaches BIGINT NOT NULL, refusals BIGINT NOT NULL, dropped BIGINT NOT NULL);

     CREATE TABLE deliveries (
       subject ${text}, node ${text}, kind ${text}, target ${text} NOT NULL, flags INTEGER NOT NULL,
       since BIGINT NOT NULL, due BIGINT NOT NULL, tries INTEGER NOT NULL DEFAULT 0, claim TEXT, trouble TEXT,
       callbacks TEXT,
       PRIMARY KEY (subject, node, kind)
     ) ${clustered};
     CREATE INDEX deliveries_by_target ON deliveries (target, due);
     CREATE TABLE reviews (gid INTEGER PRIMARY KEY, next_slot INTEGER NOT NULL, earlier TEXT NOT NULL, since BIGINT NOT NULL);`,
  ];
}

function tablesAfter(verb: string): string[] {
  const all = migrations({ bytes: "", text: "", clustered: "", msisdn: "" }).join();
  return [...all.matchAll(new RegExp(`${verb} TABLE (\\w+)`, "g"))].map(([, name]) => name as string);
}

const DROPPED = tablesAfter("DROP");
export const TABLES: readonly string[] = tablesAfter("CREATE").filter((name) => !DROPPED.includes(name));
