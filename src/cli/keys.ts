import { randomBytes } from "node:crypto";
import { type Command, InvalidArgumentError } from "commander";
import { MusterError } from "../core/errors.ts";
import { SuciKey, type SuciProfile } from "../crypto/suci.ts";
import { publicHomeKey } from "../home/groups/home-key.ts";
import { readHomeKeyFile } from "../key-files/home-key.ts";
import type { HomeSecret, NewHomeSecret } from "../store/home-keys.ts";
import type { Store } from "../store/store.ts";
import { dbCommand, usingStore } from "./database.ts";
import { type DbOptions, integer } from "./options.ts";
import { print, printJson, table } from "./output.ts";

/** The protection scheme's number, as SIMs and Open5GS have it. */
const SCHEMES = { A: 1, B: 2 } as const;
const keyId = integer(1, 255);

function profileNamed(text: string): SuciProfile {
  if (/^[A1]$/i.test(text)) return "A";
  if (/^[B2]$/i.test(text)) return "B";
  throw new InvalidArgumentError("Give A or 1 for X25519, B or 2 for P-256.");
}

function publicHalf({ id, profile, secret }: HomeSecret) {
  return { id, profile, scheme: SCHEMES[profile], publicKey: new SuciKey(profile, secret).publicKey.toString("hex") };
}

async function add(store: Store, key: NewHomeSecret): Promise<void> {
  const { id, profile, scheme, publicKey } = publicHalf({ ...key, id: await store.addHomeKey(key) });
  await print(`Key ${id}, profile ${profile} (scheme ${scheme}), has the public half ${publicKey}`);
}

async function list(store: Store, json: boolean | undefined): Promise<void> {
  const keys = (await store.homeKeys()).map(publicHalf);
  const newest = keys.findLast(({ profile }) => profile === "A");
  if (json) return printJson(keys.map((key) => ({ ...key, enrolment: key === newest })));
  const rows = keys.map((key) => [key.id, key.profile, key.scheme, key.publicKey, key === newest ? "yes" : ""]);
  await print(table(["Id", "Profile", "Scheme", "Public key", "Enrolment"], rows));
}

async function importKey(file: string, options: DbOptions & { id: number; scheme?: SuciProfile }): Promise<void> {
  const key = await readHomeKeyFile(file);
  if (options.scheme && options.scheme !== key.profile) {
    const [found, given] = [SCHEMES[key.profile], SCHEMES[options.scheme]];
    throw new MusterError("invalid-input", `${file} holds a key of scheme ${found}, not ${given}`);
  }
  await usingStore({ ...options, create: true }, (store) => add(store, { ...key, id: options.id }));
}

async function rotate(store: Store, id: number): Promise<void> {
  const old = (await store.homeKeys()).find((key) => key.id === id);
  if (!old) throw new MusterError("not-found", `home has no key ${id}`);
  await add(store, { profile: old.profile, secret: randomBytes(32) });
  await print(`Key ${id} still works. Once no device holds it, run: muster keys retire ${id}`);
}

export function addKeys(program: Command): void {
  const keys = program.command("keys").description("home's keys, under which devices conceal their IMSI");
  dbCommand(keys, "list", "list the keys, oldest first, with their public halves", ["muster keys list --db home.db"])
    .option("--json", "print JSON")
    .action((options: DbOptions & { json?: boolean }) => usingStore(options, (store) => list(store, options.json)));
  dbCommand(keys, "make", "make a key, and print its public half", ["muster keys make --db home.db --profile B"])
    .option("--profile <A|B>", "A is X25519, B is P-256", profileNamed, "A")
    .option("--id <n>", "1 to 255 (default: the lowest that was never used)", keyId)
    .action(({ id, profile, ...options }: DbOptions & { id?: number; profile: SuciProfile }) =>
      usingStore({ ...options, create: true }, (store) => add(store, { id, profile, secret: randomBytes(32) })),
    );
  dbCommand(keys, "import", "import a private key from a PEM file, such as Open5GS's", [
    "muster keys import curve25519-1.key --db home.db --id 1 --scheme 1",
  ])
    .argument("<file>")
    .requiredOption("--id <n>", "the id that SIMs have for it, 1 to 255", keyId)
    .option("--scheme <1|2>", "refuse a key of the other scheme; 1 is profile A, 2 is B", profileNamed)
    .action(importKey);
  dbCommand(keys, "rotate", "make a key's successor; both work until the old one is retired", [
    "muster keys rotate 1 --db home.db",
  ])
    .argument("<id>", "the old key", keyId)
    .action((id: number, options: DbOptions) => usingStore(options, (store) => rotate(store, id)));
  dbCommand(keys, "retire", "delete a key; devices that still conceal under it are refused", [
    "muster keys retire 1 --db home.db",
  ])
    .argument("<id>", "the key", keyId)
    .action(async (id: number, options: DbOptions): Promise<void> => {
      await usingStore(options, (store) => store.retireHomeKey(id));
      await print(`Key ${id} is retired.`);
    });
  dbCommand(keys, "public", "print the public key that a device takes as homeKey", [
    "muster keys public --db home.db",
  ]).action((options: DbOptions) => usingStore(options, async (store) => print(await publicHomeKey(store))));
}
