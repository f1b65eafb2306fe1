import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { requireSctp } from "../../src/wire/diameter/sctp-socket.ts";
import { tempFolder } from "./cli.ts";

const MODULES = "/usr/lib/uml/modules";
const GIVE_UP_MS = 300_000;
const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function hasSctp() {
  try {
    requireSctp();
    return true;
  } catch {
    return false;
  }
}

/** Boots User-Mode Linux on this machine's files, read-only, with no network but its own loopback. */
function guest(command) {
  const folder = tempFolder();
  const [init, scratch] = [join(folder, "init"), join(folder, "scratch")];
  mkdirSync(scratch);
  const modules = join(MODULES, readdirSync(MODULES)[0]);
  const [sctp, ...needed] = /^\S+\/sctp\.ko:.*/m
    .exec(readFileSync(join(modules, "modules.dep"), "utf8"))[0]
    .split(/:? /);
  const lines = [
    "#!/bin/sh",
    `export PATH=${quote(`${process.env.PATH}:/usr/sbin:/sbin`)} TMPDIR=${scratch} MUSTER_OWN_KERNEL=1`,
    `mount -t proc proc /proc; mount -t tmpfs tmpfs ${scratch}`,
    ...[...needed.reverse(), sctp, "kernel/drivers/net/dummy.ko"].map((module) => `insmod ${join(modules, module)}`),
    "echo none > /proc/sys/net/sctp/cookie_hmac_alg; ip link set lo up",
    // freeDiameter will not start without an address that is not loopback. This one leads nowhere.
    "ip link add none type dummy; ip address add 192.0.2.1/32 dev none; ip link set none up",
    `cd ${quote(process.cwd())}; ${command.map(quote).join(" ")} 2>&1 </dev/null | cat`,
    "echo o > /proc/sysrq-trigger; sleep 60",
  ];
  writeFileSync(init, `${lines.join("\n")}\n`, { mode: 0o755 });
  const boot = "mem=1G rootfstype=hostfs rootflags=/ ro quiet con=null con0=null,fd:1".split(" ");
  return ["linux.uml", ...boot, `uml_dir=${folder}`, `init=${init}`];
}

/** Runs a test file under a kernel that has SCTP, and resolves to its TAP output. */
export async function runWithSctp(file) {
  const command = [process.execPath, "--import", "tsx", "--test-reporter=tap", file];
  const [program, ...args] = hasSctp() ? command : guest(command);
  // A group of its own, since User-Mode Linux signals its whole group as it halts.
  const child = spawn(program, args, {
    detached: true,
    env: { ...process.env, NODE_TEST_CONTEXT: undefined },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const timer = setTimeout(() => process.kill(-child.pid, "SIGKILL"), GIVE_UP_MS);
  let output = "";
  for (const stream of [child.stdout, child.stderr])
    stream.on("data", (chunk) => {
      output += chunk;
    });
  await once(child, "close").finally(() => clearTimeout(timer));
  return output.replaceAll("\r", "");
}
