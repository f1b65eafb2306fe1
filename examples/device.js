// A device that attaches, sends a protected message and waits for the answer.
//   node examples/device.js CREDENTIALS [PROTOCOL] [SERVING]
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { createDevice } from "muster-aka/device";

const [file, protocol = "tree-aka", serving = "127.0.0.1:4729"] = process.argv.slice(2);
// This device is the file's first line.
const [credentials, ...others] = readFileSync(file, "utf8").split("\n");

const device = await createDevice({
  credentials,
  protocol,
  serving,
  onChange(changed) {
    writeFileSync(`${file}.new`, [changed, ...others].join("\n"), { mode: 0o600 });
    renameSync(`${file}.new`, file);
  },
  onMessage(data) {
    console.log(`the network says: ${data}`);
    device.close();
  },
});
await device.attach();
console.log(`${device.imsi} is attached`);
device.send("reading: 42 kWh");
