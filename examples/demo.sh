#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# Sends a file over a fast-fading channel, which the paper's five blocks first know and then do not.
# Usage: ./run demo [FILE]
set -euo pipefail

file=${1:-$(dirname "${BASH_SOURCE[0]}")/../LICENSE}
received=$(mktemp)
trap 'rm -f "$received"' EXIT

send() {
    printf '\n%s\n' "$1"
    otfsftn link --channel eva --doppler 7500 --snr 20 "${@:2}" -- "$file" "$received"
    cmp -- "$file" "$received"
}

echo "Sending $(basename -- "$file") over EVA with 7.5 kHz of Doppler at 20 dB; M = 128, N = 12, alpha = 0.8"
send "The five blocks with the paper's evd precoder: both ends know the channel" \
    --csi perfect --precoder evd
send "The five blocks on the air: they are told neither the channel nor the timing" \
    --csi estimated --precoder none --flowgraph
printf '\nBoth copies equal the original.\n'
