/** @import { Entry } from "./index.js" */
/** @import { Body } from "./wire.js" */

/** Puts bytes in their base64 fields. @param {object} operands @returns {Body} */
export const dump = (operands) =>
  Object.fromEntries(
    Object.entries(/** @type {Body} */ (operands)).map(([field, value]) => {
      if (!(value instanceof Uint8Array)) return [field, value];
      return value.length > 0 ? [`${field}_base64`, Buffer.from(value).toString("base64")] : [field, ""];
    }),
  );

/** Gives an entry its text, where the node sent only bytes. @template {Entry} T @param {T} entry @returns {T} */
export const load = (entry) => ({
  ...entry,
  key: textOf(entry.key, entry.key_base64),
  value: textOf(entry.value, entry.value_base64),
});

/** @param {string | undefined} text @param {string | undefined} base64 */
const textOf = (text, base64) => (base64 ? Buffer.from(base64, "base64").toString() : (text ?? ""));
