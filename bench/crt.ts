import { contenderNamed } from "../src/lab/contenders.ts";

// How the cost of a crt-aka attach grows with the group. Run: node --import tsx bench/crt.ts
import { runProtocol } from "../src/lab/run.ts";

const SMALL = 1000;
const LARGE = 10_000;

/** Every role's work for one round: election, M.2 to M.9, the serving node's join and key confirmation. */
async function attachMs(devices: number, simulate: boolean): Promise<number> {
  const links = { homeRttMs: 0, radioRttMs: 0, loss: 0 };
  const fleet = { devices, groupSize: devices, rounds: 1, arrival: "burst", windowMs: 0 } as const;
  const result = await runProtocol(contenderNamed("crt-aka"), {
    ...links,
    ...fleet,
    simulate,
    seed: 1,
    asPublished: false,
    settings: [],
  });
  if (result.authenticated !== devices) throw new Error(`only ${result.authenticated} of ${devices} got in`);
  return result.wallMs;
}

// Warms the compiler, which would otherwise be charged to the small group and flatter the ratio.
await attachMs(SMALL, true);
for (const simulate of [true, false]) {
  const small = await attachMs(SMALL, simulate);
  const large = await attachMs(LARGE, simulate);
  const ratio = `ratio ${(large / small).toFixed(1)} (the square would be ${(LARGE / SMALL) ** 2})`;
  console.log(`${simulate ? "simulated" : "sockets"}: ${SMALL} in ${small} ms, ${LARGE} in ${large} ms, ${ratio}`);
}
