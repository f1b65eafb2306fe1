import { hasCode, MusterError } from "../../core/errors.ts";
import { parseStored, stringifyStored } from "../../core/stored.ts";
import type { Role } from "../../core/task.ts";
import { type DeviceKey, rootKey } from "../../crypto/algorithm.ts";
import { prf, prf128 } from "../../crypto/hash.ts";
import { seal, unseal } from "../../crypto/seal.ts";
import { bytes, octets, u32 } from "../../wire/fields.ts";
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
import { concealSlot, coveredOf, fixedHandles, HANDLE_BYTES, publicKeyOf, slotOf } from "./handle.ts";
import { verify } from "./verified.ts";

/** See `handle.ts`. Credentials without `homeKey` use the fixed handle, until a refresh brings the key. */
export type Refreshable<State> = State & { handle: Buffer; homeKey?: Buffer };

const HANDLE = "refresh handle";
const isWhole = (value: unknown): value is Buffer => Buffer.isBuffer(value) && value.length === HANDLE_BYTES;
const stateKey = (key: DeviceKey, nonce: Buffer): Buffer => prf(rootKey(key), "refresh state", nonce);

/**
 * Gives a protocol its last resort. A device whose state is too old or too damaged to attach with (its role throws
 * `stale-credentials`, or is refused) fetches what home would provision now, sealed under its own key, and tries once
 * more. Home refuses a member that has left. The protocol's roles must keep the fields of `Refreshable`.
 * `reissue` is as `provision`, but with identifiers that have never been on the air.
 */
export function withRefresh<State extends object, Settings>(
  protocol: Protocol<State, Settings> & Required<Pick<Protocol<State, Settings>, "home">>,
  reissue: (group: GroupIo<Settings>, members: readonly Member[]) => Promise<State[]>,
): Protocol<Refreshable<State>, Settings> {
  const { name, vocabulary, device, serving, home } = protocol;
  const claim = { gid: u32, handle: octets(HANDLE_BYTES), nonce: octets(16), mac: octets(16) };
  const RefreshRequest = vocabulary.message(0xf0, "RefreshRequest", claim);
  const RefreshAnswer = vocabulary.message(0xf1, "RefreshAnswer", { sealed: bytes });
  const Refresh = vocabulary.exchange(9, "Refresh", "grant", claim, { sealed: bytes });
  const macOf = (key: DeviceKey, gid: number, covered: Buffer): Buffer =>
    prf128(rootKey(key), "refresh request", name, gid, covered);

  async function withHandles(
    group: GroupIo<Settings>,
    members: readonly Member[],
    states: State[],
  ): Promise<Refreshable<State>[]> {
    const [handleOf, homeKey] = [fixedHandles(group, HANDLE), await publicKeyOf(group)];
    return states.map((state, at) => ({ ...state, handle: handleOf((members[at] as Member).slot), homeKey }));
  }

  const provision = async (group: GroupIo<Settings>, members: readonly Member[]): Promise<Refreshable<State>[]> =>
    withHandles(group, members, await home.provision(group, members));

  const handler = handle(Refresh, async (io: HomeIo<Settings>, request): Promise<{ sealed: Buffer }> => {
    const group = await io.group(request.gid);
    const seat = await slotOf(group, HANDLE, request);
    if (!seat) throw new MusterError("unknown-subscriber", "the refresh handle is not one of this group's");
    const member = await group.member(seat.slot);
    const expected = macOf(member.key, request.gid, coveredOf(request, seat.concealed));
    verify(`the refresh request of ${member.imsi}`, request.mac, expected);
    const states = await (seat.concealed ? reissue : home.provision)(group, [member]);
    const state = Buffer.from(stringifyStored((await withHandles(group, [member], states))[0]));
    return { sealed: seal(stateKey(member.key, request.nonce), io.random(12), state, name) };
  });

  function* refresh(io: DeviceIo<Refreshable<State>>): Role<void> {
    const { gid, slot } = io.group;
    const { handle: fixed, homeKey } = io.state;
    const conceals = isWhole(homeKey) && io.repaired("concealed-refresh");
    if (!conceals && !isWhole(fixed)) {
      throw new MusterError("invalid-input", `the ${name} credentials of ${io.imsi} are too damaged to refresh`);
    }
    const { handle, nonce } = conceals
      ? concealSlot(homeKey, slot, io.random)
      : { handle: fixed, nonce: io.random(16) };
    io.send(RefreshRequest, { gid, handle, nonce, mac: macOf(io.key, gid, coveredOf({ handle, nonce }, conceals)) });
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
    stateCodec: undefined,
    repairs: { ...protocol.repairs, "concealed-refresh": "A refresh names the member in a form that is new each time" },
    device: { ...device, attach },
    serving: { ...serving, opens: [...serving.opens, RefreshRequest], authenticate },
    home: { handlers: [...home.handlers, handler], provision },
  };
}
