// What a dishonest server might send in place of an honest proof. Each is checked like any other.

import { freshContext } from "./api.js";
import { SIDE } from "./digit.js";
import { raiseAbove, relabel } from "./forgery.js";

/** @import { Question } from "./api.js" */

/**
 * An honest exchange, and the means to ask the server for more proofs.
 * @typedef {object} Scene
 * @property {Question} question
 * @property {Uint8Array} proof
 * @property {number} digit
 * @property {boolean} disguise
 * @property {(model: "modelId" | "otherModelId", question: Question) => Promise<Uint8Array>} prove
 *
 * @typedef {object} Attempt
 * @property {Uint8Array} proof what the page is sent
 * @property {Question} question what the page asked
 * @property {string} story
 */

const PIXELS = SIDE * SIDE;

/** @type {Record<string, (scene: Scene) => Promise<Attempt>>} */
export const CHEATS = {
  async answer({ question, proof, digit }) {
    const wrong = (digit + 5) % 10;
    const story = `The scores were rewritten so that ${wrong} beats ${digit}.`;
    return { question, proof: raiseAbove(proof, PIXELS + wrong, PIXELS + digit), story };
  },

  async input(scene) {
    const { inputs, context } = scene.question;
    const altered = Object.entries(inputs).map(([name, pixels]) => [name, flipMiddle(pixels)]);
    const proof = await scene.prove("modelId", { inputs: Object.fromEntries(altered), context });
    return present(scene, proof, "The server proved a picture one pixel different from yours");
  },

  async model(scene) {
    const proof = await scene.prove("otherModelId", scene.question);
    return present(scene, proof, "The server proved your digit with another model's weights");
  },

  async replay({ question, proof }) {
    const story = "The page asked again with a fresh context, and was sent the old proof.";
    return { question: { ...question, context: freshContext() }, proof, story };
  },
};

/** @param {number[]} pixels */
function flipMiddle(pixels) {
  const middle = (PIXELS + SIDE) / 2;
  return pixels.map((value, index) => (index === middle ? Number(value < 0.5) : value));
}

/**
 * @param {Scene} scene
 * @param {Uint8Array} proof a true proof of something else
 * @param {string} deed
 * @returns {Attempt}
 */
function present({ question, proof: honest, disguise }, proof, deed) {
  if (!disguise) return { question, proof, story: `${deed}.` };
  const story = `${deed}, then relabelled the proof to hide it.`;
  return { question, proof: relabel(proof, honest, PIXELS), story };
}
