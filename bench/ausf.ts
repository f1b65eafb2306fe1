import { Command } from "commander";
import { decimal, integer, list, plmn } from "../src/cli/options.ts";
import { cpuSecondsOf } from "./processes.ts";
import { AusfLoad } from "./sbi-load.ts";

const hex = (text: string): Buffer => Buffer.from(text, "hex");

const command = new Command("node --import tsx bench/ausf.ts")
  .description("load an AUSF of your own with whole 5G-AKA runs, and print their rate as JSON")
  .argument("<url>", "such as http://127.0.0.11:7777")
  .requiredOption("--k <hex>", "the K of every subscriber", hex)
  .requiredOption("--opc <hex>", "their OPc", hex)
  .option("--plmn <mccmnc>", "their network, which also serves them", plmn, "00101")
  .option("--subscribers <n>", "their MSINs count from 1", integer(1), 1000)
  .option("--public-key <hex>", "conceal under this key, of profile A or B (default: the null scheme)", hex)
  .option("--key-id <n>", "its id", integer(1, 255), 1)
  .option("--fresh", "conceal anew for each run, for an AUSF that remembers SUCIs")
  .option("--in-flight <n>", "runs at once", integer(1), 64)
  .option("--warm-up <seconds>", "not counted", decimal(0), 3)
  .option("--seconds <seconds>", "counted", decimal(0.1), 10)
  .option("--pids <pid,pid>", "the servers' processes, whose CPU time counts", list, [])
  .parse();
const { k, opc, publicKey, keyId, inFlight, warmUp, seconds, pids, ...options } = command.opts();

const load = new AusfLoad(command.args[0] as string, {
  ...{ plmn: options.plmn, subscribers: options.subscribers, fresh: options.fresh },
  keyOf: () => ({ algorithm: "milenage", k, opc }),
  homeKey: publicKey && { id: keyId, profile: publicKey.length === 32 ? "A" : "B", publicKey },
});
const cpu = (): number => pids.reduce((sum: number, pid: string) => sum + cpuSecondsOf(Number(pid)), 0);
await load.run(warmUp, inFlight);
const before = cpu();
const authentications = await load.run(seconds, inFlight);
const cpuSeconds = cpu() - before;
load.close();
const perCpuSecond = cpuSeconds ? Math.round(authentications / cpuSeconds) : undefined;
console.log(JSON.stringify({ authentications, perSecond: Math.round(authentications / seconds), perCpuSecond }));
