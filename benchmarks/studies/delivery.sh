#!/usr/bin/env bash
# The figures in docs/delivery.md: three minutes on each trace's past, with three seeds.
set -euo pipefail
out=${1:-runs/delivery-study}
policies=()
for name in abilene pod; do
    for seed in 0 1 2; do
        run=$out/$name-$seed
        [[ -f $run/policy.m4mr ]] || m4mr train delivery --minutes 3 --threads 1 --seed "$seed" \
            --trace "$M4MR_REFERENCE_DATA/traces/$name-earlier.csv" --out "$run"
        policies+=("$name=$run/policy.m4mr")
    done
done
python "$(dirname "$0")/../delivery.py" --parts loss generated --policy "${policies[@]}" \
    --picture docs/images/delivery.png
