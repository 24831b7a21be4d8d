"""Runs one stage of EZKL's pipeline, so that each is timed as a process of its own.

FOLDER holds model.onnx and input.json. The weights are committed to, inputs and outputs are public,
and all else is as EZKL's own calibration chooses it.
"""

import argparse
import json
import os
import sys
from pathlib import Path

import ezkl

STAGES = ["compile", "srs", "setup", "witness", "prove", "verify"]


def compile_circuit(logrows: int | None) -> None:
    arguments = ezkl.PyRunArgs()
    arguments.param_visibility = "polycommit"
    arguments.input_visibility = arguments.output_visibility = "public"
    ezkl.gen_settings("model.onnx", "settings.json", arguments)
    ezkl.calibrate_settings(
        "input.json", "model.onnx", "settings.json", "resources", max_logrows=logrows
    )
    ezkl.compile_circuit("model.onnx", "circuit", "settings.json")


def run(stage: str, logrows: int | None) -> None:
    match stage:
        case "compile":
            compile_circuit(logrows)
        case "srs":
            settings = json.loads(Path("settings.json").read_text())
            ezkl.gen_srs("srs", settings["run_args"]["logrows"])
        case "setup":
            ezkl.setup("circuit", "verifying.key", "proving.key", "srs")
        case "witness":
            ezkl.gen_witness("input.json", "circuit", "witness.json", "verifying.key", "srs")
        case "prove":
            ezkl.prove("witness.json", "circuit", "proving.key", "proof.json", "srs")
        case "verify":
            if not ezkl.verify("proof.json", "settings.json", "verifying.key", "srs"):
                sys.exit("EZKL rejected its own proof")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stage", choices=STAGES)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--logrows", type=int, help="the most rows, as a power of two")
    options = parser.parse_args()
    os.chdir(options.folder)
    run(options.stage, options.logrows)
