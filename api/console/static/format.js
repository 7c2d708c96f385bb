// Figures, in words.

export const number = (value) => value.toLocaleString("en");

export const counted = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

export const words = (name) => name.replaceAll("_", " ");

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Rounded down, so that nothing short of all reads as 100%. */
export const percent = (share) => `${Math.floor(share * 100)}%`;

export const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));

export function dollars(cost) {
  if (cost === null) return "no price";
  const digits = cost >= 0.1 || cost === 0 ? 2 : 4;
  return `$${cost.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits })}`;
}

export function duration(seconds) {
  if (seconds < 60) return `${Math.round(seconds)} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600
    ? `${Math.round(seconds / 3600)} h`
    : `${Math.round(seconds / 86400)} days`;
}

export function ago(time) {
  const seconds = (Date.now() - new Date(time)) / 1000;
  return seconds < 60 ? "just now" : `${duration(seconds)} ago`;
}

export const span = (least, most, worded) =>
  [...new Set([worded(least), worded(most)])].join(" to ");

export const shortened = (text, length) =>
  text.length > length ? `${text.slice(0, length)}…` : text;
