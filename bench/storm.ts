import { protocols } from "../src/protocols/registry.ts";
import { figure, heading, target, whole } from "./figures.ts";
import { provision, startNetwork } from "./network.ts";
import { muster } from "./processes.ts";

const DEVICES = 30_000;

export async function benchStorm(): Promise<void> {
  heading(`Storm: ${whole(DEVICES)} devices of one group wake at once; home, serving and fleet are processes`);
  figure("", "seconds; attaches per CPU-second of serving, of home");
  let lost = 0;
  for (const { name } of protocols) {
    const { db, credentials } = await provision(name, DEVICES, [name]);
    const { home, serving, address, stop } = await startNetwork(db);
    const [homeBefore, servingBefore] = [home.cpuSeconds(), serving.cpuSeconds()];
    const fleet = muster("fleet", "--serving", address, "--credentials", credentials, "--protocol", name, "--json");
    // A fleet that loses devices fails, and still prints its figures.
    await fleet.finish().catch((error: unknown): void => {
      if (!fleet.stdout) throw error;
    });
    const [{ authenticated, wallMs }] = JSON.parse(fleet.stdout);
    const rates = [serving.cpuSeconds() - servingBefore, home.cpuSeconds() - homeBefore].map((cpu) =>
      whole(authenticated / cpu),
    );
    figure(
      `${name}, ${whole(authenticated)} got in`,
      [(wallMs / 1000).toFixed(1), ...rates].map((cell) => cell.padStart(8)).join(""),
    );
    lost += DEVICES - authenticated;
    await stop();
  }
  target("devices lost", lost, "", { atMost: 0 });
}
