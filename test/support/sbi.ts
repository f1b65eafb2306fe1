import { connect } from "node:http2";
import { parseAddress } from "../../src/core/address.ts";
import { akaFunctions } from "../../src/crypto/algorithm.ts";
import { deriveKausf, deriveKseaf, deriveResStar } from "../../src/crypto/vector-5g.ts";

export const SNN = "5G:mnc001.mcc001.3gppnetwork.org";

/** Of a server that `startMuster` started. */
export const sbiAddressOf = ({ output }) => parseAddress(/"sbi":"([^"]+)"/.exec(output.stderr)[1]);

/** An ordinary HTTP/2 client, closed when the test ends. `call` takes a path or an absolute URL. */
export function sbiClient(t, { host, port }, options = {}) {
  const session = connect(`${options.ca ? "https" : "http"}://${host}:${port}`, options).on("error", () => {});
  t.after(() => session.destroy());
  return (method, target, body, headers = {}) =>
    new Promise((resolve, reject) => {
      const type = body === undefined ? {} : { "content-type": "application/json" };
      const path = target.replace(/^https?:\/\/[^/]+/, "");
      const stream = session.request({ ":method": method, ":path": path, ...type, ...headers }, { endStream: false });
      let [answer, text] = [undefined, ""];
      stream.on("error", reject).on("response", (received) => {
        answer = received;
      });
      stream.on("data", (chunk) => {
        text += chunk;
      });
      stream.on("close", () => reject(new Error("the stream closed")));
      stream.on("end", () => {
        try {
          resolve({ status: answer?.[":status"], headers: answer, body: text ? JSON.parse(text) : undefined });
        } catch (error) {
          reject(error);
        }
      });
      stream.end(typeof body === "string" ? body : JSON.stringify(body));
    });
}

/** Asks for a challenge, and works out what the device would answer. */
export async function challenge(call, supiOrSuci, key, more = {}) {
  const request = { supiOrSuci, servingNetworkName: SNN, ...more };
  const answer = await call("POST", "/nausf-auth/v1/ue-authentications", request);
  if (answer.status !== 201) return answer;
  const [rand, autn] = ["rand", "autn"].map((name) => Buffer.from(answer.body["5gAuthData"][name], "hex"));
  const { ck, ik, res } = akaFunctions(key).f2345(rand);
  const snn = request.servingNetworkName;
  const resStar = deriveResStar(ck, ik, snn, rand, res).toString("hex");
  const kseaf = deriveKseaf(deriveKausf(ck, ik, snn, autn.subarray(0, 6)), snn).toString("hex");
  const confirm = (value = resStar) => call("PUT", answer.body._links["5g-aka"].href, { resStar: value });
  return { ...answer, rand, autn, resStar, kseaf, confirm };
}
