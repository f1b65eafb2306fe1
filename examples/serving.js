// A host program that embeds the serving node and answers each device.
//   node examples/serving.js [HOME] [LISTEN]
import { startServing } from "muster-aka/serving";

const [home = "127.0.0.1:3868", listen = "127.0.0.1:4729"] = process.argv.slice(2);

const serving = await startServing({
  home,
  listen,
  async onMessage(session, data) {
    const imsi = await session.imsi();
    console.log(`${imsi} (${session.protocol}) says: ${data}`);
    session.send("thank you");
  },
  onRefuse: ({ error }) => console.error(`refused a device: ${error.message}`),
});
console.log(`listening on ${serving.address}`);
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => serving.close());
