import { systemEnv } from "../../src/core/env.ts";
import { answerTo, resultOf } from "../../src/wire/diameter/answer.ts";
import { connectDiameter } from "../../src/wire/diameter/client.ts";
import { decodeMessage } from "../../src/wire/diameter/codec.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { RequestWriter } from "../../src/wire/diameter/s6a.ts";
import { encodePlmn } from "../../src/wire/identity.ts";

/** An MME's side of S6a, closed when the test ends. `incoming` collects the requests that it is sent. */
export async function connectMme(t, address, originHost = "mme.test", options = {}) {
  const identity = { originHost, originRealm: "test" };
  const incoming = [];
  const onRequest = (bytes) => {
    const request = decodeMessage(bytes);
    incoming.push(request);
    return answerTo(request, identity, {});
  };
  const client = connectDiameter({ address, identity, onRequest, ...options });
  t.after(() => client.close());
  await client.ready(20_000);
  return { client, incoming, ...s6aClient(client, new RequestWriter(identity, systemEnv.now()), client.realm) };
}

export function s6aClient(link, writer, destinationRealm) {
  const send = (bytes) =>
    new Promise((resolve, reject) =>
      link.request(bytes, (error, answer) => (error ? reject(error) : resolve(decodeMessage(answer).avps))),
    );
  const ask = (command, userName, avps = {}) => send(writer.encode(command, { destinationRealm, userName, ...avps }));
  const visitedPlmnId = encodePlmn("00101");
  return {
    send,
    ask,
    air: (imsi, asked = {}, more = {}) =>
      ask(Command.authenticationInformation, imsi, {
        visitedPlmnId,
        requestedEutranAuthenticationInfo: asked,
        ...more,
      }),
    ulr: (imsi, more = {}) =>
      ask(Command.updateLocation, imsi, { visitedPlmnId, ratType: 1004, ulrFlags: 34, ...more }),
  };
}

/** 2001, or "3gpp-5001" for an experimental result. */
export function result(avps) {
  const { code, experimental } = resultOf(avps);
  return experimental ? `3gpp-${code}` : code;
}

export async function eventually(condition, what = "the condition") {
  for (const deadline = Date.now() + 20_000; !(await condition()); ) {
    if (Date.now() > deadline) throw new Error(`${what} never held`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}
