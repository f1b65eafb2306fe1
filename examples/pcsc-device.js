// A device whose SIM card is in a PC/SC reader. It needs `npm install pcsclite`, and on Linux a running pcscd.
//   [SIM_PIN=1234] node examples/pcsc-device.js STATE_FILE [PROTOCOL] [SERVING]
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { promisify } from "node:util";
import { createDevice } from "muster-aka/device";
import pcsclite from "pcsclite";

const [file, protocol = "lease2-aka", serving = "127.0.0.1:4729"] = process.argv.slice(2);

console.log("waiting for a card");
const reader = await new Promise((resolve, reject) => {
  pcsclite()
    .on("error", reject)
    .on("reader", (found) => {
      found.on("error", reject).on("status", ({ state }) => {
        if (state & found.SCARD_STATE_PRESENT) resolve(found);
      });
    });
});
// Exclusive, so that no other program selects a file between two of our commands.
const transport = await promisify(reader.connect).call(reader, { share_mode: reader.SCARD_SHARE_EXCLUSIVE });
const card = { transmit: (apdu) => promisify(reader.transmit).call(reader, apdu, 258, transport) };

const device = await createDevice({
  card,
  pin: process.env.SIM_PIN,
  credentials: existsSync(file) ? readFileSync(file, "utf8") : undefined,
  protocol,
  serving,
  onChange(changed) {
    writeFileSync(`${file}.new`, changed, { mode: 0o600 });
    renameSync(`${file}.new`, file);
  },
});
await device.attach();
console.log(`${device.imsi} is attached`);
await device.close();
// The binding's threads would keep the process alive.
process.exit();
