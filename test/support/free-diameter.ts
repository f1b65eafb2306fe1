import { spawn } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { authority } from "./certificates.ts";

export const FREE_DIAMETER = { originHost: "relay.fd.test", originRealm: "fd.test" };
const EXTENSIONS = ["dict_nasreq", "dict_dcca", "dict_dcca_3gpp"];

/**
 * Runs freeDiameterd as a relay that dials `connectTo` (`[{originHost, port}]`, on loopback). It does not listen,
 * because it ignores a loopback ListenOn and would bind every interface. Six seconds is its shortest watchdog.
 */
export async function startFreeDiameter({ connectTo, tls, sctp = false, watchdogSeconds = 6, dumpMessages = false }) {
  const folder = mkdtempSync(join(tmpdir(), "muster-fd-"));
  const conf = join(folder, "fd.conf");
  // It wants a certificate in its own name even when no peer uses TLS.
  const { key, cert, ca } = tls ?? authority().issue(FREE_DIAMETER.originHost);
  const lines = [
    `Identity = "${FREE_DIAMETER.originHost}"; Realm = "${FREE_DIAMETER.originRealm}";`,
    `Port = 0; SecPort = 0; ${sctp ? "No_TCP" : "No_SCTP"}; No_IPv6; TcTimer = 1; TwTimer = ${watchdogSeconds};`,
    `TLS_Cred = "${cert}", "${key}"; TLS_CA = "${ca}";`,
    ...EXTENSIONS.map((name) => `LoadExtension = "${name}.fdx";`),
    // One line for each message sent or received.
    dumpMessages ? 'LoadExtension = "dbg_msg_dumps.fdx" : "0x0020";' : "",
    ...connectTo.map(
      (peer) =>
        `ConnectPeer = "${peer.originHost}" { ConnectTo = "127.0.0.1"; Port = ${peer.port}; ${tls ? "" : "No_TLS;"} };`,
    ),
  ];
  writeFileSync(conf, `${lines.join("\n")}\n`);

  const child = spawn("freeDiameterd", ["-c", conf]);
  let output = "";
  let running = true;
  for (const stream of [child.stdout, child.stderr])
    stream.on("data", (chunk) => {
      output += chunk;
    });
  child.on("error", (error) => {
    output += error.message;
  });
  const exited = new Promise((resolve) => child.once("close", resolve)).then(() => {
    running = false;
    rmSync(folder, { recursive: true, force: true });
  });

  const daemon = {
    output: () => output,
    /** Waits for a condition, and shows the daemon's log if it never holds. */
    async until(condition) {
      for (let tries = 0; !condition(); tries++) {
        if (tries > 1500 || !running) throw new Error(`never true: ${condition}\n${output}`);
        await sleep(20);
      }
    },
    /** On SIGTERM it sends each peer a DPR. */
    async stop() {
      child.kill("SIGTERM");
      const force = setTimeout(() => child.kill("SIGKILL"), 20_000);
      await exited;
      clearTimeout(force);
    },
  };
  await daemon
    .until(() => output.includes("daemon initialized"))
    .catch(async (error) => {
      await daemon.stop();
      throw error;
    });
  return daemon;
}
