// Times the package in Chromium, and prints Markdown. `cargo xtask bench-browser` runs this.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { cpus } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { gzipSync } from "node:zlib";
import { launch } from "../../tests/js/support/browser.js";
import { serve } from "../../tests/js/support/server.js";

/** @import { Browser } from "puppeteer-core" */
/** @typedef {{ name: string, label: string, warm?: number, cold?: number }} Case */
/** @typedef {(name: string, ...parameters: unknown[]) => Promise<any>} Call */
/** @typedef {<T>(action: (call: Call) => Promise<T>) => Promise<T>} Visit */

const ROOT = join(import.meta.dirname, "../..");
const PAGE_LOADS = 7;
const SETTLING = 10;
const SIZE_TARGET = 200_000;
const MEMORY_TARGET = 64_000_000;

/**
 * Targets are in yardsticks.
 * @type {Case[]}
 */
const CASES = [
  { name: "mnist8-kzg", label: "KZG, `mnist8`" },
  { name: "resnet20-kzg", label: "KZG, `resnet20`", warm: 1.25, cold: 6 },
  { name: "mnist8-ipa", label: "IPA, `mnist8`", warm: 6, cold: 25 },
  { name: "resnet20-ipa", label: "IPA, `resnet20`", warm: 25, cold: 100 },
];

/** @param {number} bytes */
const megabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`;
/** @param {string[]} cells */
const row = (cells) => console.log(`| ${cells.join(" | ")} |`);

/**
 * Returns `text`, marked if the target was missed, which also fails the run.
 * @param {string} text
 * @param {boolean} met
 */
function judge(text, met) {
  if (!met) process.exitCode = 1;
  return met ? text : `${text} **missed**`;
}

/**
 * Gives `action` a way to call measure.js, in a new process that has compiled nothing.
 * @template T
 * @param {Browser} browser
 * @param {string} origin
 * @param {(call: Call) => Promise<T>} action
 */
async function inFreshPage(browser, origin, action) {
  const context = await browser.createBrowserContext();
  try {
    const page = await context.newPage();
    await page.goto(origin);
    /** @type {Call} */
    const call = async (name, ...rest) => (await import("/measure.js"))[name](...rest);
    return await action((...parameters) => page.evaluate(call, ...parameters));
  } finally {
    await context.close();
  }
}

/**
 * @param {Visit} visit
 * @param {Case} entry
 */
async function speedCells(visit, { name, warm, cold }) {
  const loads = [];
  for (let load = 0; load < PAGE_LOADS; load++) {
    loads.push(await visit((call) => call("speed", name)));
  }
  const rounds = loads.flatMap((load) => load.rounds);
  // Other work on the machine can only add time, so each figure is the fastest of its runs.
  const yardstick = Math.min(...rounds.map((round) => round.yardstick));
  /** @type {(times: number[], target?: number) => string[]} */
  const cells = (times, target) => {
    const ratio = Math.min(...times) / yardstick;
    const verdict = judge(ratio.toFixed(2), ratio <= (target ?? Infinity));
    return [`${Math.min(...times).toFixed(1)} ms`, target ? `${verdict} (${target})` : verdict];
  };
  const warmTimes = rounds.map((round) => round.warm);
  const coldTimes = loads.map((load) => load.cold);
  return [`${yardstick.toFixed(1)} ms`, ...cells(warmTimes, warm), ...cells(coldTimes, cold)];
}

/**
 * @param {Call} call
 * @param {string} name
 * @param {number} verifications
 */
async function memoryCell(call, name, verifications) {
  const settled = await call("memoryAfter", name, SETTLING);
  let last = settled;
  // Short calls stay within Puppeteer's time limit.
  for (let done = SETTLING; done < verifications; done += SETTLING) {
    last = await call("memoryAfter", name, Math.min(SETTLING, verifications - done));
  }
  const text = `${megabytes(last)}, ${last === settled ? "flat" : `from ${megabytes(settled)}`}`;
  return judge(text, last === settled && last < MEMORY_TARGET);
}

function gzippedSize() {
  const files = ["src", "wasm"].flatMap((name) => {
    const folder = join(ROOT, "pkg", name);
    return readdirSync(folder, { recursive: true }).map((file) => join(folder, file));
  });
  const code = files.filter((file) => /\.(js|wasm)$/.test(file));
  return code.reduce((sum, file) => sum + gzipSync(readFileSync(file), { level: 9 }).length, 0);
}

function readOptions() {
  const options = { cases: { type: "string" }, verifications: { type: "string", default: "1000" } };
  const { values } = parseArgs({ options });
  const verifications = Number(values.verifications);
  if (!Number.isInteger(verifications) || verifications < SETTLING) {
    throw new Error(`--verifications takes a whole number, ${SETTLING} or more`);
  }
  const files = CASES.flatMap(({ name }) => [`${name}.key`, `${name}.proof`]);
  const missing = files.filter((file) => !values.cases || !existsSync(join(values.cases, file)));
  if (missing.length > 0) throw new Error(`--cases must name a folder with ${missing.join(", ")}`);
  return { folder: values.cases, verifications };
}

/**
 * @param {Browser} browser
 * @param {string} origin
 * @param {number} verifications
 */
async function report(browser, origin, verifications) {
  /** @type {Visit} */
  const visit = (action) => inFreshPage(browser, origin, action);
  const inYardsticks = "Yardsticks (target)";
  row(["Proof", "Yardstick", "Warm", inYardsticks, "Cold", inYardsticks, "Wasm memory"]);
  console.log(`|---|${"--:|".repeat(6)}`);
  for (const entry of CASES) {
    const speed = await speedCells(visit, entry);
    row([
      entry.label,
      ...speed,
      await visit((call) => memoryCell(call, entry.name, verifications)),
    ]);
  }
  const size = gzippedSize();
  const kilobytes = judge(`${(size / 1000).toFixed(1)} KB`, size <= SIZE_TARGET);
  console.log(`\nJavaScript and wasm are ${kilobytes} gzipped (target ${SIZE_TARGET / 1000} KB).`);
  const memoryTarget = `flat and under ${MEMORY_TARGET / 1e6} MB`;
  console.log(`Memory is after ${verifications} verifications (target: ${memoryTarget}).`);
  console.log(`Measured in ${await browser.version()} on ${cpus()[0].model.trim()}.`);
}

async function main() {
  const { folder, verifications } = readOptions();
  const server = await serve({
    "/cases/": folder,
    "/mcl/": join(ROOT, "node_modules/mcl-wasm/browser"),
    "/pkg/": join(ROOT, "pkg"),
    "/": import.meta.dirname,
  });
  let browser;
  try {
    browser = await launch("chromium");
    await report(browser, server.origin, verifications);
  } finally {
    await browser?.close();
    server.close();
  }
}

await main().catch((error) => {
  console.error(`error: ${error.message}`);
  process.exitCode = 2;
});
