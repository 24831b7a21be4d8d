// Runs in the page, on its main thread. All times are in milliseconds.

import { loadModel } from "/pkg/src/index.js";
import instantiate from "/pkg/wasm/artemis.js";
import { loadYardstick } from "./yardstick.js";

const ROUNDS = 10;
/** A new browser context keeps other processes busy for a while, and they share the cores. */
const START_UP = 1000;

/** @param {string} url */
const download = async (url) => (await fetch(url)).arrayBuffer();

/** @param {() => void} action */
function time(action) {
  const start = performance.now();
  action();
  return performance.now() - start;
}

/**
 * Downloads a case, and returns a function that compiles the wasm and loads the key.
 * @param {string} name
 */
async function prepare(name) {
  const urls = ["/pkg/wasm/artemis_bg.wasm", `/cases/${name}.key`, `/cases/${name}.proof`];
  const [wasm, key, proof] = await Promise.all(urls.map(download));
  return async () => {
    const model = await loadModel(key, { wasm });
    return () => {
      const { valid, message } = model.verify(proof);
      if (!valid) throw new Error(`${name} was rejected: ${message}`);
    };
  };
}

/**
 * One cold start, then warm verifications that take turns with the yardstick.
 * @param {string} name
 */
export async function speed(name) {
  const load = await prepare(name);
  await new Promise((resolve) => setTimeout(resolve, START_UP));
  const start = performance.now();
  const verify = await load();
  verify();
  const cold = performance.now() - start;

  const yardstick = await loadYardstick();
  const round = () => ({ warm: time(verify), yardstick: time(yardstick) });
  const rounds = Array.from({ length: ROUNDS }, round);
  return { cold, rounds };
}

/** @type {Map<string, () => void>} */
const running = new Map();

/**
 * Verifies `count` more times, and returns the bytes of wasm memory.
 * @param {string} name
 * @param {number} count
 */
export async function memoryAfter(name, count) {
  if (!running.has(name)) running.set(name, await (await prepare(name))());
  for (let index = 0; index < count; index++) running.get(name)();
  // Once a model has been loaded, this returns the running instance's exports.
  return (await instantiate()).memory.buffer.byteLength;
}
