import { parentPort } from "node:worker_threads";
import { host } from "./host.js";

const answer = host((reply) => parentPort?.postMessage(reply));
parentPort?.on("message", answer);
