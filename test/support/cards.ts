import { softwareCard } from "../../src/device/card/software-card.ts";
import { openUsim } from "../../src/device/card/usim-card.ts";
import { labSubscribers } from "../../src/lab/population.ts";
import { credentialsForCard } from "../../src/protocols/shared/credentials.ts";

/** A simulated device with nothing but a card. `device.asked` counts the challenges that reach the card. */
export async function addCard(world, subscriber, { homeKey = undefined, site = world.site } = {}) {
  const usim = await openUsim(softwareCard(subscriber));
  const card = {
    asked: 0,
    authenticate(rand, autn) {
      card.asked++;
      const answer = usim.authenticate(rand, autn);
      world.env.hold(answer);
      return answer;
    },
  };
  return world.addDevice({ ...credentialsForCard(usim.imsi, undefined), homeKey }, site, card);
}

/** New members of the world's group, which get no credentials. */
export async function joinCards(world, count, { sqnArray = undefined, ...options } = {}) {
  const { store } = world.simulation;
  const subscribers = [...labSubscribers(world.env, world.devices.length, world.devices.length + count)];
  await store.putSubscribers(subscribers);
  await store.addMembers((await world.group()).gid, { imsis: subscribers.map(({ imsi }) => imsi) });
  const devices = [];
  for (const { imsi, key } of subscribers) devices.push(await addCard(world, { imsi, key, sqnArray }, options));
  return devices;
}
