// A client of `artemis serve`. Nothing that it returns is believed until it is verified.

/**
 * @typedef {{ inputs: Record<string, number[]>, context: string }} Question
 * @typedef {(stage: string, share?: number) => void} OnProgress
 * @typedef {object} Job
 * @property {"queued" | "proving" | "done" | "failed"} status
 * @property {number} [ahead]
 * @property {{ stage: string, done: number, total: number }} [progress]
 * @property {number} [provingSeconds]
 * @property {{ code: string, message: string }} [error]
 */

const POLL_MS = 120;
const PATIENCE_MS = 60_000;

export class ServerError extends Error {
  /**
   * @param {string} code the server's own, or `NO_SERVER`
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

export class Server {
  /** @type {Record<string, string>} */
  #headers;

  /** @param {string} [token] */
  constructor(token) {
    this.#headers = token ? { authorization: `Bearer ${token}` } : {};
  }

  /** @param {string} modelId */
  key(modelId) {
    return this.#bytes(`v1/models/${modelId}/key`);
  }

  /**
   * @param {string} modelId
   * @param {Question} question
   * @param {OnProgress} onProgress
   */
  async prove(modelId, question, onProgress) {
    onProgress("Sending the digit");
    const accepted = await this.#fetch(`v1/models/${modelId}/jobs`, JSON.stringify(question));
    const path = `v1/jobs/${encodeURIComponent((await accepted.json()).id)}`;
    for (;;) {
      /** @type {Job} */
      const { status, ahead, progress, provingSeconds, error } = await (
        await this.#fetch(path)
      ).json();
      if (status === "done") {
        return { proof: await this.#bytes(`${path}/proof`), seconds: Number(provingSeconds) };
      }
      if (error) throw new ServerError(error.code, error.message);
      if (progress) onProgress(progress.stage, progress.done / progress.total);
      else onProgress(`Waiting behind ${ahead} other ${ahead === 1 ? "job" : "jobs"}`);
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  }

  /** @param {string} path */
  async #bytes(path) {
    return new Uint8Array(await (await this.#fetch(path)).arrayBuffer());
  }

  /**
   * @param {string} path
   * @param {string} [body]
   */
  async #fetch(path, body) {
    const response = await fetch(path, {
      method: body ? "POST" : "GET",
      headers: { ...this.#headers, ...(body && { "content-type": "application/json" }) },
      body,
      signal: AbortSignal.timeout(PATIENCE_MS),
    }).catch(() => undefined);
    if (response?.ok) return response;
    const { error } = (await response?.json().catch(() => undefined)) ?? {};
    if (error?.code) throw new ServerError(error.code, error.message);
    throw new ServerError("NO_SERVER", "no proving server answers at this address");
  }
}

/** A fresh context, so that no earlier proof can answer the request. */
export function freshContext() {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
