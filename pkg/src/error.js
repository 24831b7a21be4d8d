/** @import { ErrorCode } from "../types/index.js" */

export class ArtemisError extends Error {
  /**
   * @param {ErrorCode} code
   * @param {string} message
   * @param {{ cause?: unknown }} [options]
   */
  constructor(code, message, options) {
    super(message, options);
    this.name = "ArtemisError";
    this.code = code;
  }
}

/** The error for using a model after `free()`. */
export function freedError() {
  return new ArtemisError("MODEL_FREED", "this model has been freed; call loadModel again");
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}
