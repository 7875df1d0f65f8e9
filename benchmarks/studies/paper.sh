#!/usr/bin/env bash
# The paper's study, as reported in docs/paper-study.md. Usage: paper.sh CAPTURE OUT
set -euo pipefail
m4mr convert "$1" --out "$2/capture.csv"
head -n $((1 + 3 * 23)) "$2/capture.csv" >"$2/three.csv"
data=(--snapshots "$2/three.csv" --source 12 --receivers 2,4,11)
m4mr sweep paper-reduced "${data[@]}" --parallel 1 --out "$2/grid" &
timeout --signal INT --foreground 3600 m4mr train paper "${data[@]}" --out "$2/paper" || true
wait
python "$(dirname "$0")/paper_figures.py" "$2"
