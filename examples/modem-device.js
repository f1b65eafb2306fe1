// A device whose SIM card is in a modem. It needs `npm install serialport`.
//   [SIM_PIN=1234] node examples/modem-device.js PORT STATE_FILE [PROTOCOL] [SERVING]
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createDevice, modemCard } from "muster-aka/device";
import { SerialPort } from "serialport";

const [path, file, protocol = "lease2-aka", serving = "127.0.0.1:4729"] = process.argv.slice(2);
const port = new SerialPort({ path, baudRate: 115200 });

const device = await createDevice({
  card: modemCard(port),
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
port.close();
