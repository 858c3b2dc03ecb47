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

/** When something happened, by the stream's own clock, whatever the viewer's time zone. */
export const moment = ({ time, samples }) =>
  time
    ? time
        .replace("T", " ")
        .replace(/\.\d+/, "")
        .replace(/Z$|\+00:00$/, " UTC")
    : `sample ${count(samples)}`;
