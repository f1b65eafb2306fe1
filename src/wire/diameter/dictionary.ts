export const S6A = 16777251;
export const VENDOR_3GPP = 10415;

export const Command = {
  capabilitiesExchange: 257,
  deviceWatchdog: 280,
  disconnectPeer: 282,
  updateLocation: 316,
  cancelLocation: 317,
  authenticationInformation: 318,
  insertSubscriberData: 319,
  deleteSubscriberData: 320,
  purgeUe: 321,
  reset: 322,
  notify: 323,
} as const;

/** RFC 6733, section 7.1. */
export const ResultCode = {
  success: 2001,
  commandUnsupported: 3001,
  unableToDeliver: 3002,
  realmNotServed: 3003,
  tooBusy: 3004,
  loopDetected: 3005,
  applicationUnsupported: 3007,
  invalidHeaderBits: 3008,
  unknownPeer: 3010,
  authenticationRejected: 4001,
  avpUnsupported: 5001,
  authorizationRejected: 5003,
  invalidAvpValue: 5004,
  missingAvp: 5005,
  resourcesExceeded: 5006,
  avpOccursTooManyTimes: 5009,
  noCommonApplication: 5010,
  unsupportedVersion: 5011,
  unableToComply: 5012,
  invalidAvpLength: 5014,
  invalidMessageLength: 5015,
  noCommonSecurity: 5017,
} as const;

/** TS 29.272, clause 7.4. */
export const ExperimentalResult = {
  authenticationDataUnavailable: 4181,
  userUnknown: 5001,
  roamingNotAllowed: 5004,
  unknownEpsSubscription: 5420,
  ratNotAllowed: 5421,
  equipmentUnknown: 5422,
  unknownServingNode: 5423,
} as const;

/** The Auth-Session-State of every S6a message. */
export const NO_STATE_MAINTAINED = 1;

/** An AVP that the dictionary does not describe. `vendor` is 0 when the V bit is clear. */
export interface RawAvp {
  code: number;
  vendor: number;
  mandatory: boolean;
  data: Buffer;
}

interface Values {
  u32: number;
  text: string;
  octets: Buffer;
  address: string;
  grouped: Avps;
}
type AvpType = keyof Values;
type Occurs = "one" | "many" | "first";
type Flags = "-" | "M" | "V" | "VM";

export interface AvpDefinition<T extends AvpType = AvpType, O extends Occurs = Occurs> {
  /** As the specification writes it. */
  name: string;
  code: number;
  vendor: number;
  mandatory: boolean;
  type: T;
  occurs: O;
}

function definer<O extends Occurs>(occurs: O) {
  return <T extends AvpType>(name: string, code: number, type: T, flags: Flags): AvpDefinition<T, O> => ({
    name,
    code,
    vendor: flags.includes("V") ? VENDOR_3GPP : 0,
    mandatory: flags.includes("M"),
    type,
    occurs,
  });
}
const one = definer("one");
const many = definer("many");
/** Single in most places but repeated in a capabilities exchange or a DSR; the repeats go to `other`. */
const first = definer("first");

export const DICTIONARY = {
  // RFC 6733, and the IETF AVPs that S6a borrows
  sessionId: one("Session-Id", 263, "text", "M"),
  originHost: one("Origin-Host", 264, "text", "M"),
  originRealm: one("Origin-Realm", 296, "text", "M"),
  destinationHost: one("Destination-Host", 293, "text", "M"),
  destinationRealm: one("Destination-Realm", 283, "text", "M"),
  userName: one("User-Name", 1, "text", "M"),
  authSessionState: one("Auth-Session-State", 277, "u32", "M"),
  resultCode: one("Result-Code", 268, "u32", "M"),
  experimentalResult: one("Experimental-Result", 297, "grouped", "M"),
  experimentalResultCode: one("Experimental-Result-Code", 298, "u32", "M"),
  errorMessage: one("Error-Message", 281, "text", "-"),
  errorReportingHost: one("Error-Reporting-Host", 294, "text", "-"),
  failedAvp: many("Failed-AVP", 279, "grouped", "M"),
  proxyInfo: many("Proxy-Info", 284, "grouped", "M"),
  proxyHost: one("Proxy-Host", 280, "text", "M"),
  proxyState: one("Proxy-State", 33, "octets", "M"),
  routeRecord: many("Route-Record", 282, "text", "M"),
  redirectHost: many("Redirect-Host", 292, "text", "M"),
  redirectHostUsage: one("Redirect-Host-Usage", 261, "u32", "M"),
  redirectMaxCacheTime: one("Redirect-Max-Cache-Time", 262, "u32", "M"),
  hostIpAddress: many("Host-IP-Address", 257, "address", "M"),
  vendorId: first("Vendor-Id", 266, "u32", "M"),
  productName: one("Product-Name", 269, "text", "-"),
  firmwareRevision: one("Firmware-Revision", 267, "u32", "-"),
  originStateId: one("Origin-State-Id", 278, "u32", "M"),
  supportedVendorId: many("Supported-Vendor-Id", 265, "u32", "M"),
  authApplicationId: first("Auth-Application-Id", 258, "u32", "M"),
  acctApplicationId: first("Acct-Application-Id", 259, "u32", "M"),
  vendorSpecificApplicationId: many("Vendor-Specific-Application-Id", 260, "grouped", "M"),
  inbandSecurityId: many("Inband-Security-Id", 299, "u32", "M"),
  disconnectCause: one("Disconnect-Cause", 273, "u32", "M"),
  drmp: one("DRMP", 301, "u32", "-"),
  serviceSelection: one("Service-Selection", 493, "text", "M"),
  mip6AgentInfo: one("MIP6-Agent-Info", 486, "grouped", "M"),
  mipHomeAgentAddress: many("MIP-Home-Agent-Address", 334, "address", "M"),
  mipHomeAgentHost: one("MIP-Home-Agent-Host", 348, "grouped", "M"),
  mip6HomeLinkPrefix: one("MIP6-Home-Link-Prefix", 125, "octets", "M"),

  // TS 29.272: authentication
  visitedPlmnId: one("Visited-PLMN-Id", 1407, "octets", "VM"),
  requestedEutranAuthenticationInfo: one("Requested-EUTRAN-Authentication-Info", 1408, "grouped", "VM"),
  requestedUtranGeranAuthenticationInfo: one("Requested-UTRAN-GERAN-Authentication-Info", 1409, "grouped", "VM"),
  numberOfRequestedVectors: one("Number-Of-Requested-Vectors", 1410, "u32", "VM"),
  reSynchronizationInfo: one("Re-Synchronization-Info", 1411, "octets", "VM"),
  immediateResponsePreferred: one("Immediate-Response-Preferred", 1412, "u32", "VM"),
  authenticationInfo: one("Authentication-Info", 1413, "grouped", "VM"),
  eutranVector: many("E-UTRAN-Vector", 1414, "grouped", "VM"),
  utranVector: many("UTRAN-Vector", 1415, "grouped", "VM"),
  geranVector: many("GERAN-Vector", 1416, "grouped", "VM"),
  itemNumber: one("Item-Number", 1419, "u32", "VM"),
  rand: one("RAND", 1447, "octets", "VM"),
  xres: one("XRES", 1448, "octets", "VM"),
  autn: one("AUTN", 1449, "octets", "VM"),
  kasme: one("KASME", 1450, "octets", "VM"),
  confidentialityKey: one("Confidentiality-Key", 625, "octets", "VM"),
  integrityKey: one("Integrity-Key", 626, "octets", "VM"),
  kc: one("Kc", 1453, "octets", "VM"),
  sres: one("SRES", 1454, "octets", "VM"),
  airFlags: one("AIR-Flags", 1679, "u32", "V"),
  ueUsageType: one("UE-Usage-Type", 1680, "u32", "V"),
  errorDiagnostic: one("Error-Diagnostic", 1614, "u32", "V"),
  supportedFeatures: many("Supported-Features", 628, "grouped", "V"),
  featureListId: one("Feature-List-ID", 629, "u32", "V"),
  featureList: one("Feature-List", 630, "u32", "V"),

  // TS 29.272: location management and notification
  terminalInformation: one("Terminal-Information", 1401, "grouped", "VM"),
  imei: one("IMEI", 1402, "text", "VM"),
  softwareVersion: one("Software-Version", 1403, "text", "VM"),
  meid: one("3GPP2-MEID", 1471, "octets", "VM"),
  ratType: one("RAT-Type", 1032, "u32", "VM"),
  ulrFlags: one("ULR-Flags", 1405, "u32", "VM"),
  ulaFlags: one("ULA-Flags", 1406, "u32", "VM"),
  sgsnNumber: one("SGSN-Number", 1489, "octets", "VM"),
  ueSrvccCapability: one("UE-SRVCC-Capability", 1615, "u32", "V"),
  homogeneousSupportOfImsVoiceOverPsSessions: one(
    "Homogeneous-Support-of-IMS-Voice-Over-PS-Sessions",
    1493,
    "u32",
    "V",
  ),
  gmlcAddress: one("GMLC-Address", 2405, "address", "VM"),
  activeApn: many("Active-APN", 1612, "grouped", "V"),
  mmeNumberForMtSms: one("MME-Number-for-MT-SMS", 1645, "octets", "V"),
  smsRegisterRequest: one("SMS-Register-Request", 1648, "u32", "V"),
  cancellationType: one("Cancellation-Type", 1420, "u32", "VM"),
  clrFlags: one("CLR-Flags", 1638, "u32", "V"),
  idrFlags: one("IDR-Flags", 1490, "u32", "VM"),
  idaFlags: one("IDA-Flags", 1441, "u32", "VM"),
  dsrFlags: one("DSR-Flags", 1421, "u32", "VM"),
  dsaFlags: one("DSA-Flags", 1422, "u32", "VM"),
  purFlags: one("PUR-Flags", 1635, "u32", "V"),
  puaFlags: one("PUA-Flags", 1442, "u32", "VM"),
  norFlags: one("NOR-Flags", 1443, "u32", "VM"),
  alertReason: one("Alert-Reason", 1434, "u32", "VM"),
  visitedNetworkIdentifier: one("Visited-Network-Identifier", 600, "octets", "VM"),
  epsLocationInformation: one("EPS-Location-Information", 1496, "grouped", "V"),

  // TS 29.272: subscription data
  subscriptionData: one("Subscription-Data", 1400, "grouped", "VM"),
  subscriberStatus: one("Subscriber-Status", 1424, "u32", "VM"),
  msisdn: one("MSISDN", 701, "octets", "VM"),
  stnSr: one("STN-SR", 1433, "octets", "VM"),
  icsIndicator: one("ICS-Indicator", 1491, "u32", "V"),
  networkAccessMode: one("Network-Access-Mode", 1417, "u32", "VM"),
  operatorDeterminedBarring: one("Operator-Determined-Barring", 1425, "u32", "VM"),
  hplmnOdb: one("HPLMN-ODB", 1418, "u32", "VM"),
  regionalSubscriptionZoneCode: many("Regional-Subscription-Zone-Code", 1446, "octets", "VM"),
  accessRestrictionData: one("Access-Restriction-Data", 1426, "u32", "VM"),
  apnOiReplacement: one("APN-OI-Replacement", 1427, "text", "VM"),
  chargingCharacteristics: one("3GPP-Charging-Characteristics", 13, "text", "V"),
  ratFrequencySelectionPriorityId: one("RAT-Frequency-Selection-Priority-ID", 1440, "u32", "VM"),
  roamingRestrictedDueToUnsupportedFeature: one("Roaming-Restricted-Due-To-Unsupported-Feature", 1457, "u32", "VM"),
  subscribedPeriodicRauTauTimer: one("Subscribed-Periodic-RAU-TAU-Timer", 1619, "u32", "V"),
  ambr: one("AMBR", 1435, "grouped", "VM"),
  maxRequestedBandwidthUl: one("Max-Requested-Bandwidth-UL", 516, "u32", "VM"),
  maxRequestedBandwidthDl: one("Max-Requested-Bandwidth-DL", 515, "u32", "VM"),
  extendedMaxRequestedBwUl: one("Extended-Max-Requested-BW-UL", 555, "u32", "V"),
  extendedMaxRequestedBwDl: one("Extended-Max-Requested-BW-DL", 554, "u32", "V"),
  apnConfigurationProfile: one("APN-Configuration-Profile", 1429, "grouped", "VM"),
  contextIdentifier: first("Context-Identifier", 1423, "u32", "VM"),
  allApnConfigurationsIncludedIndicator: one("All-APN-Configurations-Included-Indicator", 1428, "u32", "VM"),
  apnConfiguration: many("APN-Configuration", 1430, "grouped", "VM"),
  servedPartyIpAddress: many("Served-Party-IP-Address", 848, "address", "VM"),
  pdnType: one("PDN-Type", 1456, "u32", "VM"),
  epsSubscribedQosProfile: one("EPS-Subscribed-QoS-Profile", 1431, "grouped", "VM"),
  qosClassIdentifier: one("QoS-Class-Identifier", 1028, "u32", "VM"),
  allocationRetentionPriority: one("Allocation-Retention-Priority", 1034, "grouped", "V"),
  priorityLevel: one("Priority-Level", 1046, "u32", "V"),
  preEmptionCapability: one("Pre-emption-Capability", 1047, "u32", "V"),
  preEmptionVulnerability: one("Pre-emption-Vulnerability", 1048, "u32", "V"),
  vplmnDynamicAddressAllowed: one("VPLMN-Dynamic-Address-Allowed", 1432, "u32", "VM"),
  pdnGwAllocationType: one("PDN-GW-Allocation-Type", 1438, "u32", "VM"),
  specificApnInfo: many("Specific-APN-Info", 1472, "grouped", "VM"),
  nonIpPdnTypeIndicator: one("Non-IP-PDN-Type-Indicator", 1681, "u32", "V"),
  nonIpDataDeliveryMechanism: one("Non-IP-Data-Delivery-Mechanism", 1682, "u32", "V"),
  additionalContextId: one("Additional-Context-ID", 1683, "u32", "V"),
  activeTime: one("Active-Time", 4324, "u32", "V"),
  edrxCycleLength: many("eDRX-Cycle-Length", 1691, "grouped", "V"),
  edrxCycleLengthValue: one("eDRX-Cycle-Length-Value", 1692, "octets", "V"),
  edrxRelatedRat: one("eDRX-Related-RAT", 1705, "grouped", "V"),
};

type Dictionary = typeof DICTIONARY;
type ValueOf<D extends AvpDefinition> = D["occurs"] extends "many" ? Values[D["type"]][] : Values[D["type"]];

/** The AVPs of a message or of a grouped AVP. They are written in the order of their keys. */
export type Avps = { [Key in keyof Dictionary]?: ValueOf<Dictionary[Key]> } & { other?: RawAvp[] };
