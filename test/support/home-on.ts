import { listenHome } from "../../src/home/server.ts";
import { openStore } from "../../src/store/open.ts";
import { MASTER_KEY } from "./crashes.ts";
import { connectNode } from "./deliveries.ts";
import { LOOPBACK } from "./home.ts";

/** A home in this process, with its own handle on the database. */
export async function homeOn(t, db) {
  const store = await openStore({ db, masterKey: MASTER_KEY });
  const server = await listenHome({ store, address: LOOPBACK });
  let stopping;
  const stop = () => {
    stopping ??= server.close().then(() => store.close());
    return stopping;
  };
  t.after(stop);
  return {
    store,
    stop,
    address: server.address,
    connect: (name, options) => connectNode(t, server.address, name, options),
  };
}
