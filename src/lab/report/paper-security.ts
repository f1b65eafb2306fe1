// What each paper says of security, in our words. Only the columns of protocols that Muster has are kept.

export type SecurityClaim = {
  property: string;
  /** The paper's answer, for each of its `columns`. A claim from its text has only its own protocol's. */
  says: string[];
  /** The section, for a claim that is not in the table. */
  where?: string;
  note?: string;
} & ({ rows: string[] } | { notTested: string });

export interface PaperSecurity {
  /** The paper's own protocol is the first. */
  columns: [string, ...string[]];
  source: string;
  claims: SecurityClaim[];
}

const YES = ["Yes"];
const DESIGN = "A matter of design, which no attack decides.";
const GROUP_KEYS = "No attack works out a group key from before a join or after a leave.";
const ONE_LOCK_OUT = "The rows cover lock-outs. Floods are not tested.";

export const paperSecurity: readonly PaperSecurity[] = [
  {
    columns: ["tree-aka"],
    source: "table 3",
    claims: [
      {
        property: "Session keys stay secret, with corrupted members too",
        says: YES,
        rows: ["corrupted-member", "colluding-members"],
      },
      {
        property: "The device authenticates the serving network",
        says: YES,
        rows: ["redirection", "other-network", "former-network"],
        note: "The paper's adversary does not include a second serving network.",
      },
      {
        property: "The serving network authenticates the device",
        says: YES,
        rows: ["replay", "man-in-the-middle"],
        note: "The paper proves agreement that allows a run to count twice.",
      },
      {
        property: "Identity privacy",
        says: YES,
        rows: ["imsi-in-clear", "tracking"],
        note: "The paper defines it as hiding the IMSI. The gid and path name the device just as well.",
      },
      { property: "Members cannot swap keys", says: YES, where: "3.1", rows: ["colluding-members"] },
    ],
  },
  {
    columns: ["crt-aka"],
    source: "section 5; it has no security table",
    claims: [
      { property: "Mutual authentication", says: YES, where: "5.2", rows: ["member-as-network", "absent-member"] },
      {
        property: "Session keys stay secret",
        says: YES,
        where: "5.3",
        rows: ["corrupted-member", "colluding-members"],
      },
      { property: "Only two members know their pairwise key", says: YES, where: "4.4", rows: ["peer-collusion"] },
      { property: "A member that leaves is shut out", says: YES, where: "5.4", rows: ["removed-member"] },
      { property: "A member that joins learns no earlier group key", says: YES, where: "5.4", notTested: GROUP_KEYS },
      { property: "Withstands replay", says: YES, where: "5.5", rows: ["replay"] },
      { property: "Withstands a man in the middle", says: YES, where: "5.6", rows: ["man-in-the-middle"] },
      { property: "Withstands impersonation", says: YES, where: "5.7", rows: ["corrupted-member", "absent-member"] },
    ],
  },
  {
    columns: ["se-aka", "eps-aka"],
    source: "table 5",
    claims: [
      { property: "Kind of cryptography", says: ["Symmetric and ECDH", "Symmetric"], notTested: DESIGN },
      {
        property: "Withstands redirection",
        says: ["Yes", "No"],
        rows: ["redirection"],
        note: "The row redirects to another network, not to another area of the same one.",
      },
      { property: "Withstands a man in the middle", says: ["Yes", "No"], rows: ["man-in-the-middle"] },
      {
        property: "Withstands denial of service",
        says: ["Yes", "No"],
        rows: ["desynchronisation"],
        note: ONE_LOCK_OUT,
      },
      {
        property: "A leaked K opens no other session",
        says: ["Yes", "No"],
        rows: ["key-leak"],
        note: "Sessions after the leak are not tested.",
      },
      {
        property: "Privacy",
        says: ["Enhanced", "General"],
        rows: ["imsi-in-clear", "tracking", "lasting-identifier", "former-network-tracking"],
        note: "The paper means that the IMSI is never in clear.",
      },
      { property: "Authenticates groups", says: ["Yes", "No"], notTested: DESIGN },
      {
        property: "Mutual authentication",
        says: YES,
        where: "5.1.1",
        rows: ["reflection", "other-network", "former-network"],
      },
      {
        property: "Data is secret and cannot be changed",
        says: YES,
        where: "5.1.2 and 5.1.3",
        notTested: "The audit attacks the attach, not the session after it.",
      },
      { property: "Nobody else derives the session key", says: YES, where: "5.1.4", rows: ["colluding-members"] },
      { property: "Group keys are secret across joins and leaves", says: YES, where: "5.1.7", notTested: GROUP_KEYS },
      { property: "Withstands replay", says: YES, where: "5.2.1", rows: ["replay"] },
      { property: "No member passes as another", says: YES, where: "5.2.5", rows: ["corrupted-member"] },
    ],
  },
  {
    columns: ["gsl-aka", "se-aka", "crt-aka"],
    source: "table 2",
    claims: [
      { property: "Kind of cryptography", says: ["Hashes alone", "Hybrid", "Symmetric"], notTested: DESIGN },
      {
        property: "Mutual authentication",
        says: ["Yes", "Yes", "Yes"],
        rows: ["reflection", "other-network", "member-as-network"],
      },
      {
        property: "Follows the 3GPP standard",
        says: ["Yes", "No", "No"],
        notTested: "No stock device speaks any of the three.",
      },
      {
        property: "Privacy",
        says: ["Yes", "Yes", "No"],
        rows: [
          "imsi-in-clear",
          "tracking",
          "active-tracking",
          "lasting-identifier",
          "member-tracking",
          "group-in-clear",
        ],
        note: "The group's id shows in the roll call and the refresh, which are Muster's.",
      },
      {
        property: "Prevents signalling congestion",
        says: ["Yes", "No", "Yes"],
        notTested: "A cost: see the runs above.",
      },
      {
        property: "One session key tells nothing of another",
        says: ["Yes", "Yes", "Yes"],
        notTested: "No attack starts from a leaked session key.",
      },
      { property: "One group key tells nothing of another", says: ["Yes", "No", "Yes"], notTested: GROUP_KEYS },
      {
        property: "Solves the single key problem: a leaked K is not enough",
        says: ["Yes", "No", "No"],
        rows: ["single-key", "single-key-member", "key-leak"],
        note: "The other secrets are the IMSI and two values that every member holds. Muster's refresh seals those under K alone.",
      },
      { property: "Withstands redirection", says: ["Yes", "Yes", "Yes"], rows: ["redirection"] },
      { property: "Withstands a man in the middle", says: ["Yes", "Yes", "Yes"], rows: ["man-in-the-middle"] },
      {
        property: "Withstands impersonation",
        says: ["Yes", "Yes", "Yes"],
        rows: ["corrupted-member", "colluding-members"],
      },
      { property: "Withstands replay", says: ["Yes", "Yes", "Yes"], rows: ["replay"] },
      {
        property: "Withstands denial of service",
        says: ["Yes", "Yes", "No"],
        rows: ["desynchronisation", "bad-member"],
        note: ONE_LOCK_OUT,
      },
    ],
  },
  {
    columns: ["rb-aka", "eps-aka"],
    source: "table 2",
    claims: [
      { property: "Identity privacy", says: ["No", "No"], rows: ["imsi-in-clear"] },
      { property: "How the key comes about", says: ["Agreed", "Distributed"], notTested: DESIGN },
      {
        property: "Each end answers the other's challenge",
        says: ["Yes", "No"],
        rows: ["replay", "reflection", "withheld-answer"],
      },
      { property: "Forward secrecy of session keys", says: ["Yes", "No"], rows: ["key-leak", "captured-device"] },
      {
        property: "Authority is bound in time",
        says: ["Yes", "No"],
        rows: ["former-network", "withheld-answer", "changed-range", "stale-grant"],
      },
      {
        property: "Needs its counters resynchronised",
        says: ["No", "Yes"],
        rows: ["desynchronisation"],
        note: "The row asks whether a device is locked out. The standard's resynchronisation prevents that.",
      },
      { property: "Mutual authentication", says: YES, where: "4.1", rows: ["reflection", "man-in-the-middle"] },
      { property: "Session keys stay secret", says: YES, where: "4.1", rows: ["key-oracle"] },
      { property: "One captured device endangers no other", says: YES, where: "1", rows: ["corrupted-member"] },
    ],
  },
];
