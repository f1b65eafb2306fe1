import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { Ajv } from "ajv";
import addFormats from "ajv-formats";
import { parse } from "yaml";
import { fixturePath } from "./fixtures.ts";

const SPECS = {
  "nausf-auth": "TS29509_Nausf_UEAuthentication.yaml",
  "nudm-ueau": "TS29503_Nudm_UEAU.yaml",
  "nudm-uecm": "TS29503_Nudm_UECM.yaml",
  "nudm-sdm": "TS29503_Nudm_SDM.yaml",
  "nnrf-nfm": "TS29510_Nnrf_NFManagement.yaml",
};
const files = readdirSync(fixturePath("openapi"));

/** From OpenAPI 3.0 to JSON Schema. A reference to a file that we do not have allows anything. */
function adapt(_, node) {
  if (typeof node?.$ref === "string")
    return ["", ...files].includes(node.$ref.split("#")[0]) ? { $ref: node.$ref } : {};
  if (node?.nullable === undefined || node.type) return node;
  const { nullable, ...rest } = node;
  return nullable ? { anyOf: [rest, { type: "null" }] } : rest;
}

const ajv = addFormats(new Ajv({ strict: false, validateSchema: false, logger: false, unicodeRegExp: false }));
const documents = {};
for (const file of files) {
  const document = parse(readFileSync(fixturePath(`openapi/${file}`), "utf8"), { uniqueKeys: false });
  documents[file] = JSON.parse(JSON.stringify(document), adapt);
  ajv.addSchema(documents[file], file);
}

function assertValid(reference, value) {
  const validate = ajv.getSchema(reference);
  assert.ok(validate(value), `${reference}: ${ajv.errorsText(validate.errors)} in ${JSON.stringify(value)}`);
}

/** `spec` is a service's name, or "common". */
export function assertSchema(spec, name, value) {
  assertValid(`${SPECS[spec] ?? "TS29571_CommonData.yaml"}#/components/schemas/${name}`, value);
}

/** Checks a reply's status, type, Location and body. False if the files do not have the operation. */
export function assertReply(method, target, { status, headers, body }) {
  if (status >= 400) assertSchema("common", "ProblemDetails", body);
  const [, service, path] = /\/(n[\w-]+)\/v\d([^?]*)/.exec(target);
  const file = SPECS[service];
  const verb = method.toLowerCase();
  const [template, item] =
    Object.entries(documents[file]?.paths ?? {}).find(
      ([each, item]) => item[verb] && new RegExp(`^${each.replace(/{\w+}/g, "[^/]+")}$`).test(path),
    ) ?? [];
  if (!template) return false;
  const response = item[verb].responses[status];
  assert.ok(response, `${method} ${template} has no status ${status}`);
  if (status >= 400) return true;
  if (response.headers?.Location?.required) assert.match(headers.location, /^https?:\/\//);
  if (!response.content) assert.equal(body, undefined);
  else {
    const steps = ["paths", template, verb, "responses", `${status}`, "content", headers["content-type"], "schema"];
    assertValid(`${file}#/${steps.map((step) => encodeURIComponent(step.replaceAll("/", "~1"))).join("/")}`, body);
  }
  return true;
}
