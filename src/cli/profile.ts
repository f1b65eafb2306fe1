import { type Command, InvalidArgumentError } from "commander";
import type { Profile } from "../subscription/profile.ts";
import { RADIO_TYPES } from "../subscription/radio.ts";
import { dbCommand } from "./database.ts";
import { imsi, integer, list } from "./options.ts";
import type { ProfileOptions } from "./profile-change.ts";

const UNITS: Record<string, number> = { "": 1, k: 1e3, m: 1e6, g: 1e9 };

function ambr(text: string): Profile["ambr"] {
  const rates = text.split("/").map((part) => {
    const [, amount, unit = ""] = /^(\d+(?:\.\d+)?)([kmg]?)$/i.exec(part) ?? [];
    return Math.round(Number(amount) * (UNITS[unit.toLowerCase()] ?? 1));
  });
  const [uplink = 0, downlink = uplink] = rates;
  if (rates.length <= 2 && uplink > 0 && downlink > 0) return { uplink, downlink };
  throw new InvalidArgumentError("Give UPLINK/DOWNLINK in bits a second, such as 256k/1M.");
}

function withProfileOptions(command: Command): Command {
  return command
    .option("--apn <names>", "the APNs, with commas between them; the first is the default", list)
    .option("--pdn-type <type>", "of every APN: ipv4, ipv6, ipv4v6, ipv4-or-ipv6 or non-ip")
    .option("--qci <n>", "of every APN", integer(1, 254))
    .option("--priority <n>", "the ARP priority level of every APN", integer(1, 15))
    .option("--ambr <up/down>", "the most bits a second, such as 256k/1M", ambr)
    .option("--radio-types <types>", `those that it may use, of ${RADIO_TYPES.join(", ")}`, list)
    .option("--periodic-tau <seconds>", "how often an idle device reports", integer(1, 2 ** 32 - 1))
    .option("--active-time <seconds>", "how long it stays reachable before power saving", integer(0, 2 ** 32 - 1))
    .option("--file <json>", "replace the profile with this one")
    .option("--reset", "go back to what is inherited");
}

export function addSubscriberProfile(subscribers: Command): void {
  const command = dbCommand(subscribers, "profile", "show a subscriber's APNs, QoS and AMBR, or change them", [
    "muster subscribers profile 001010000000001 --db home.db --ambr 1M/10M --msisdn 15550100",
  ]);
  withProfileOptions(command.argument("<imsi>", "the subscriber", imsi))
    .option("--msisdn <digits>", "its telephone number")
    .action(async (id: string, options: ProfileOptions) =>
      (await import("./profile-change.ts")).changeSubscriberProfile(id, options),
    );
}

export function addGroupProfile(groups: Command): void {
  const command = dbCommand(groups, "profile", "show the members' APNs, QoS and AMBR, or change them", [
    "muster groups profile meters --db home.db --apn meters,internet --qci 9 --ambr 256k/1M",
  ]);
  withProfileOptions(command.argument("<name>", "the group")).action(async (name: string, options: ProfileOptions) =>
    (await import("./profile-change.ts")).changeGroupProfile(name, options),
  );
}
