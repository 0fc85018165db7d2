#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# Sends a file over a fast-fading channel, through the modem and through the paper's chain.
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
send "The modem, open loop: the receiver knows only its samples" --csi estimated --precoder none
send "The paper's evd precoder: both ends know the channel" --csi perfect --precoder evd
printf '\nBoth copies equal the original.\n'
