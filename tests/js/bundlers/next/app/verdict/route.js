import * as main from "artemis-verifier";
import { exercise } from "../../../../page/exercise.js";

export async function GET() {
  return Response.json(await exercise(main, process.env.FIXTURE_URL));
}
