/** Breaks that nothing notices, each with the reason that it is harmless. */
export const HARMLESS: Record<string, string> = {
  "crt-aka/lead.ts collectProofs: skip equal(proof.mac1, …)":
    "The proof arrives sealed, and its sender can make MAC_1 for any K. The serving node judges K itself.",
  "tree-aka/keys.ts deriveCaseB: drop NO_OPC": "It is sixteen zeros already.",
};

/** Breaks that are known to allow an attack. A failing test is not enough for these. */
export const MUST_FLIP: string[] = [
  "lease-aka/device.ts exchange: constant io.random(16)",
  "lease-aka/home.ts handlers: skip equal(mac, …)",
  'lease-aka/keys.ts deviceMac: label "serving"',
  "lease-aka/keys.ts leaseKey: drop snId",
  "lease-aka/keys.ts transcriptOf: drop lai",
  "se-aka/keys.ts macMe: drop sv",
  "se-aka/keys.ts macMme: drop sv",
];
