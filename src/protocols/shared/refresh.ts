import { hasCode, MusterError } from "../../core/errors.ts";
import { parseStored, stringifyStored } from "../../core/stored.ts";
import type { Role } from "../../core/task.ts";
import { rootKey, type SubscriberKey } from "../../crypto/algorithm.ts";
import { prf, prf128 } from "../../crypto/hash.ts";
import { seal, unseal } from "../../crypto/seal.ts";
import { bytes, octets, pack, u32, unpack } from "../../wire/fields.ts";
import {
  type DeviceIo,
  type DeviceOutcome,
  type GroupIo,
  type HomeIo,
  handle,
  type Protocol,
  type ServingIo,
  type ServingOutcome,
} from "../protocol.ts";
import type { Member } from "./group.ts";
import { verify } from "./verified.ts";

/** The member's slot, sealed for home. Each refresh brings a new one, so that refreshes cannot be linked. */
type Refreshable<State> = State & { handle: Buffer };

const HANDLE = "refresh handle";
const HANDLE_BYTES = 32;
const handleKey = (group: GroupIo<unknown>): Buffer => prf(group.group.secret, HANDLE);
const stateKey = (key: SubscriberKey, nonce: Buffer): Buffer => prf(rootKey(key), "refresh state", nonce);

/**
 * Gives a protocol its last resort. A device whose state is too old or too damaged to attach with (its role throws
 * `stale-credentials`, or is refused) fetches what home would provision now, sealed under its own key, and tries once
 * more. Home refuses a member that has left. The protocol's roles must keep the state's `handle` when they change it.
 */
export function withRefresh<State extends object, Settings>(
  protocol: Protocol<State, Settings> & Required<Pick<Protocol<State, Settings>, "home">>,
): Protocol<Refreshable<State>, Settings> {
  const { name, vocabulary, device, serving, home } = protocol;
  const claim = { gid: u32, handle: octets(HANDLE_BYTES), nonce: octets(16), mac: octets(16) };
  const RefreshRequest = vocabulary.message(0xf0, "RefreshRequest", claim);
  const RefreshAnswer = vocabulary.message(0xf1, "RefreshAnswer", { sealed: bytes });
  const Refresh = vocabulary.exchange(9, "Refresh", "grant", claim, { sealed: bytes });
  const macOf = (key: SubscriberKey, gid: number, nonce: Buffer): Buffer =>
    prf128(rootKey(key), "refresh request", name, gid, nonce);

  async function provision(group: GroupIo<Settings>, members: readonly Member[]): Promise<Refreshable<State>[]> {
    const key = handleKey(group);
    return (await home.provision(group, members)).map((state, at) => ({
      ...state,
      handle: seal(key, group.random(12), pack(u32, (members[at] as Member).slot), HANDLE),
    }));
  }

  const handler = handle(Refresh, async (io: HomeIo<Settings>, request): Promise<{ sealed: Buffer }> => {
    const group = await io.group(request.gid);
    const slot = unseal(handleKey(group), request.handle, HANDLE);
    if (!slot) throw new MusterError("unknown-subscriber", "the refresh handle is not one of this group's");
    const member = await group.member(unpack(u32, slot));
    verify(`the refresh request of ${member.imsi}`, request.mac, macOf(member.key, request.gid, request.nonce));
    const state = Buffer.from(stringifyStored((await provision(group, [member]))[0]));
    return { sealed: seal(stateKey(member.key, request.nonce), io.random(12), state, name) };
  });

  function* refresh(io: DeviceIo<Refreshable<State>>): Role<void> {
    const { gid } = io.group;
    const own = io.state.handle;
    if (!Buffer.isBuffer(own) || own.length !== HANDLE_BYTES) {
      throw new MusterError("invalid-input", `the ${name} credentials of ${io.imsi} are too damaged to refresh`);
    }
    const nonce = io.random(16);
    io.send(RefreshRequest, { gid, handle: own, nonce, mac: macOf(io.key, gid, nonce) });
    for (;;) {
      const state = unseal(stateKey(io.key, nonce), (yield* io.receive(RefreshAnswer)).sealed, name);
      if (!state) continue;
      io.state = parseStored(state.toString()) as Refreshable<State>;
      io.save();
      return;
    }
  }

  function* attach(io: DeviceIo<Refreshable<State>>): Role<DeviceOutcome> {
    try {
      return yield* device.attach(io);
    } catch (error) {
      if (!hasCode(error, "stale-credentials", "authentication-failed", "unknown-subscriber")) throw error;
    }
    yield* refresh(io);
    return yield* device.attach(io);
  }

  function* authenticate(io: ServingIo, first: { type?: string }): Role<ServingOutcome | undefined> {
    if (first.type !== RefreshRequest.name) return yield* serving.authenticate(io, first);
    io.send(RefreshAnswer, yield* io.askHome(Refresh, first as ReturnType<typeof RefreshRequest.decode>));
    return undefined;
  }

  return {
    ...protocol,
    device: { ...device, attach },
    serving: { ...serving, opens: [...serving.opens, RefreshRequest], authenticate },
    home: { handlers: [...home.handlers, handler], provision },
  };
}
