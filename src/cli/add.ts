import { text } from "node:stream/consumers";
import { type Command, Option } from "commander";
import { MusterError } from "../core/errors.ts";
import { type Fields, toNewSubscriber } from "../key-files/fields.ts";
import { Sharing } from "../key-files/sharing.ts";
import { dbCommand, usingStore } from "./database.ts";
import { type DbOptions, imsi } from "./options.ts";
import { print } from "./output.ts";

type AddOptions = DbOptions & Fields & { replace?: boolean };

const KEYS = ["k", "opc", "op"] as const;

/** Other users of a machine can see a command's arguments, but not its input. */
async function withKeysFromInput(options: AddOptions): Promise<Fields> {
  const wanted = options.k ? KEYS.filter((name) => options[name] === "-") : undefined;
  if (wanted?.length === 0) return options;
  const names =
    wanted ?? (options.op === "-" ? ["k", "op"] : options.op || (options.opc ?? "-") !== "-" ? ["k"] : ["k", "opc"]);
  if (process.stdin.isTTY) process.stderr.write(`Type ${names.join(" and ")} in hex, then Ctrl-D.\n`);
  const words = (await text(process.stdin)).match(/[^\s,]+/g) ?? [];
  if (words.length !== names.length) {
    throw new MusterError("invalid-argument", `expected ${names.join(" and ")} on standard input, or as options`);
  }
  return { ...options, ...Object.fromEntries(names.map((name, at) => [name, words[at]])) };
}

async function add(id: string, options: AddOptions): Promise<void> {
  const fields = { ...(await withKeysFromInput(options)), imsi: id };
  const subscriber = toNewSubscriber(fields, { shortImsis: true });
  const details = (await import("../key-files/details.ts")).toDetails(fields, undefined, {});
  const { added } = await usingStore({ ...options, create: true }, async (store) => {
    if (!options.replace && (await store.subscriber(id)))
      throw new MusterError("conflict", `subscriber ${id} already exists; give --replace to change its keys`);
    const sharing = new Sharing();
    sharing.add(id, details?.profile);
    await sharing.addStored(store, (other) => other === id);
    for (const warning of sharing.warnings()) process.stderr.write(`warning: ${warning}\n`);
    return store.putSubscribers([{ ...subscriber, details }]);
  });
  await print(`Subscriber ${id} is ${added ? "added" : "updated"}.`);
}

export function addAdd(subscribers: Command): void {
  dbCommand(subscribers, "add", "add one subscriber", [
    "muster subscribers add 001010000000001 --db home.db --k 465b5ce8b199b49faa5f0a2ee238a6bc --opc cd63cb71954a9f4e48a5994e37a02baf",
    "muster subscribers add 001010000000001 --db home.db --apn meters < k-and-opc.txt",
  ])
    .argument("<imsi>", "the subscriber", imsi)
    .option("--k <hex>", 'K; without it, or for a key given as "-", standard input is read')
    .addOption(new Option("--opc <hex>", "OPc").conflicts("op"))
    .option("--op <hex>", "OP, in place of OPc")
    .option("--amf <hex>", "the AMF (default: 8000)")
    .option("--sqn <n>", "the highest SQN used so far: decimal, or hex after 0x")
    .addOption(new Option("--algorithm <name>", "the SIM's algorithm").choices(["milenage", "tuak"]))
    .option("--msisdn <digits>", "its number")
    .option("--apn <names>", "its APNs; the first is the default")
    .option("--address <ip>", "a static address on the first APN")
    .option("--group <name>", "its group, which is made if there is none")
    .option("--replace", "change a subscriber that exists")
    .action(add);
}
