// Numbers and times as people read them.

export const ARROWS = { forward: "→", backward: "←", both: "↔", unknown: "—" };

export const count = (number) => number.toLocaleString("en");

export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function pValue(p) {
  if (p == null) return "–";
  if (p < 1e-16) return "<1e-16";
  return p < 1e-3 ? p.toExponential(1) : p.toPrecision(2);
}

export function duration(seconds) {
  const units = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
  ];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}

/** It is rounded down, so that nothing doubtful reads 0.90. */
export const confidence = (value) => (Math.floor(100 * value + 1e-9) / 100).toFixed(2);

/** A value in ohms with its standard error to two digits, as `measurement_text` in views/phrases.py has it. */
export function ohms(value, error) {
  if (value == null) return null;
  if (!error) return `${+value.toPrecision(4)} Ω`;
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(Math.max(error, Math.abs(value) / 1e3))), 0), 20);
  return `${value.toFixed(decimals)} ± ${Math.max(error, 10 ** -decimals).toFixed(decimals)} Ω`;
}

/** When something happened by the stream's own clock, in no other time zone, and to the frame if its row is known. */
export const moment = ({ time, sample, samples }) =>
  time
    ? time
        .replace("T", " ")
        .replace(/(\.\d{1,3})\d*/, sample == null ? "" : "$1")
        .replace(/Z$|\+00:00$/, " UTC")
    : `sample ${count(sample ?? samples)}`;
