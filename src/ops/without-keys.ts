/** A key that was put in the wrong place, in hex or in base64, is neither shown nor kept. */
export const withoutKeys = (text: string): string => text.replace(/[\da-f]{24,}|[\w+/]{22,}={1,2}(?![\w[{"])/gi, "…");
