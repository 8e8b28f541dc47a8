// Numbers and times, as a reader wants them.

export const number = (n) => n.toLocaleString("en");

export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

export const clock = (date) => date.toLocaleTimeString("en-GB");

export function duration(seconds) {
  const whole = Math.floor(seconds);
  const pair = (size, unit, smallSize, smallUnit) =>
    `${Math.floor(whole / size)}${unit} ${String(Math.floor((whole % size) / smallSize)).padStart(2, "0")}${smallUnit}`;
  if (seconds < 10) return `${(Math.floor(seconds * 10) / 10).toFixed(1)}s`;
  if (seconds < 60) return `${whole}s`;
  if (seconds < 3600) return pair(60, "m", 1, "s");
  if (seconds < 86400) return pair(3600, "h", 60, "m");
  return pair(86400, "d", 3600, "h");
}

export const milliseconds = (seconds) => `${(seconds * 1000).toFixed(seconds < 0.01 ? 2 : 0)} ms`;
