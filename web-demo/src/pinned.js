/**
 * `assemble.js` writes the ids here. They ship with the page and never come from the API, since a
 * server that could choose the id could answer from any model. `otherModelId` is only for cheating.
 * @type {{ modelId?: string, otherModelId?: string }}
 */
export const PINNED = {};
