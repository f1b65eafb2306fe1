import { createServer } from "node:http2";
import type { AddressInfo } from "node:net";

// The yardstick for 5G: it reads the two requests of an authentication as JSON, and answers with constants.

const PATH = "/nausf-auth/v1/ue-authentications";
const HEX = "0123456789abcdef".repeat(2);

const server = createServer({ settings: { maxConcurrentStreams: 4096 } });
server.on("stream", (stream, headers): void => {
  const chunks: Buffer[] = [];
  stream.on("data", (chunk: Buffer) => chunks.push(chunk));
  stream.on("end", (): void => {
    JSON.parse(Buffer.concat(chunks).toString());
    if (headers[":method"] === "PUT") {
      stream.respond({ ":status": 200, "content-type": "application/json" });
      stream.end(
        JSON.stringify({ authResult: "AUTHENTICATION_SUCCESS", supi: "imsi-001010000000001", kseaf: HEX + HEX }),
      );
      return;
    }
    const location = `http://${headers[":authority"]}${PATH}/${HEX}`;
    const _links = { "5g-aka": { href: `${location}/5g-aka-confirmation` } };
    stream.respond({ ":status": 201, location, "content-type": "application/3gppHal+json" });
    stream.end(JSON.stringify({ authType: "5G_AKA", "5gAuthData": { rand: HEX, autn: HEX, hxresStar: HEX }, _links }));
  });
});
server.listen(0, "127.0.0.1", (): void => {
  console.error(JSON.stringify({ address: `127.0.0.1:${(server.address() as AddressInfo).port}`, msg: "listening" }));
});
