#!/usr/bin/env bash
# The runs behind docs/benchmark-results.md. M4MR_REFERENCE_DATA names the folder with the paper's
# capture and the measured traces. Run it again to go on after a stop.
set -euo pipefail
out=${1:-runs/published}
data=$M4MR_REFERENCE_DATA
m4mr benchmark paper-v1 --recipe default --seeds 3 --out "$out/paper"
m4mr benchmark capture-v1 --data "$data/paper-capture" --recipe default --seeds 3 --out "$out/capture"
m4mr benchmark unseen-v1 zoo-v1 large-v1 streams-v1 reserved-v1 --out "$out/packaged"
m4mr benchmark abilene-v1 pod-v1 --data "$data/traces" --out "$out/traces"
python "$(dirname "$0")/publish.py" "$out"
