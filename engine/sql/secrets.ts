/** Tells SQL text that is not to be quoted back or kept. */

const SIGNS = [
  /\bpassword\s*(?:e?'|\$|u&')/i,
  /[?&]password=/i,
  /:\/\/[^\s/:']{0,200}:(?!\d+\/)[^']{0,500}@/,
  // However badly the address is quoted or escaped.
  /\boptions\s*\([^;]{0,500}\b(?:url|password|token)\b/i,
];

/** The text need not parse. */
export function mayHoldPassword(text: string): boolean {
  return SIGNS.some((sign) => sign.test(text));
}
