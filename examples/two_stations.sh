#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# Two stations in network namespaces of their own, joined only by the virtual radio. Ping and iperf3
# cross a fading channel between them. It needs no root, and touches no network of the host's.
set -euo pipefail

usage() {
    cat <<'END'
usage: two_stations.sh [one|two] [FLAGS]

The stations share one frequency, which is the default, or have two. FLAGS go to both of them.
These variables change the run:

  RADIO          the start of the radios' address (default: uhd:type=soapy,driver=otfsftn)
  RADIO_OPTIONS  their channel and noise (default: channel=eva,doppler=100,noise=-58.5)
  PINGS          the number of pings on the idle link (default: 20)
  DURATION       the seconds of iperf3 (default: 10)
  IPERF_FLAGS    further flags of iperf3, such as -R or -C cubic
  LOGS           a folder that gets all that the stations print
END
}

frequencies=one
case ${1:-} in
-h | --help) usage && exit ;;
one | two) frequencies=$1 && shift ;;
[!-]*) usage >&2 && exit 2 ;;
esac

for need in unshare:util-linux nsenter:util-linux ping:iputils-ping iperf3:iperf3; do
    type -P "${need%:*}" >/dev/null && continue
    echo "this needs ${need%:*}: install the package ${need#*:}" >&2 && exit 2
done

# In a user namespace anyone is root enough to make a TUN device.
if [[ -z ${OTFSFTN_IN_NAMESPACE:-} ]]; then
    enter=(unshare --net)
    ((EUID == 0)) || enter+=(--user --map-root-user)
    "${enter[@]}" true || { echo "this system allows no network namespace: use sudo" >&2 && exit 2; }
    OTFSFTN_IN_NAMESPACE=1 exec "${enter[@]}" bash "$0" "$frequencies" "$@"
fi

logs=$(mktemp -d)
finish() {
    jobs -p | xargs -r kill 2>/dev/null || true
    wait
    [[ -z ${LOGS:-} ]] || cp -- "$logs"/[12] "$LOGS"
    rm -r "$logs"
}
trap finish EXIT
touch "$logs"/{1,2}
# The default noise makes the SNR 30 dB. On one frequency a station hears itself 15 dB above its peer.
radio="${RADIO:-uhd:type=soapy,driver=otfsftn},air=${logs##*.},isolation=15"
radio+=",${RADIO_OPTIONS:-channel=eva,doppler=100,noise=-58.5}"
shared=(--spacing 7.5e3 --receive-gain 10 --tun radio0 --interval 0.5 "$@")
first=(--address 1 --peer 2 --ip 10.9.0.1/24 --frequency 2.40e9)
second=(--address 2 --peer 1 --ip 10.9.0.2/24)
if [[ $frequencies == one ]]; then
    shared+=(--receive-antenna TX/RX)
    second+=(--frequency 2.40e9)
else
    first+=(--receive-frequency 2.45e9)
    second+=(--frequency 2.45e9 --receive-frequency 2.40e9)
fi

otfsftn station "$radio,seed=1" "${first[@]}" "${shared[@]}" &>"$logs/1" &
first_process=$!
unshare --net otfsftn station "$radio,seed=2" "${second[@]}" "${shared[@]}" &>"$logs/2" &
second_process=$!

show_status() {
    for end in 1 2; do
        echo "station $end: $(tail -n 1 "$logs/$end")"
    done
}

echo "== The stations start (frequencies: $frequencies)"
deadline=$((SECONDS + 30))
until [[ $(grep -lE '^up|"up"' "$logs"/[12] | wc -l) == 2 ]]; do
    if ((SECONDS > deadline)) || ! kill -0 "$first_process" "$second_process" 2>/dev/null; then
        echo "the stations did not join:" >&2 && tail -n 3 "$logs"/[12] >&2 && exit 1
    fi
    sleep 0.1
done
show_status

echo "== Station 1 pings station 2"
ping -c "${PINGS:-20}" -i 0.2 -W 3 -q 10.9.0.2

echo "== TCP from station 1 to station 2"
nsenter --net --target "$second_process" --preserve-credentials \
    iperf3 --server --one-off --forceflush &>"$logs/server" &
until grep -qs listening "$logs/server"; do
    kill -0 $! 2>/dev/null || { cat "$logs/server" >&2 && exit 1; }
    sleep 0.1
done
read -ra flags <<<"${IPERF_FLAGS:-}"
iperf3 --client 10.9.0.2 --time "${DURATION:=10}" --format m --forceflush "${flags[@]}" &
client=$!
sleep "$((DURATION / 4))"
under_load=$(ping -c "$((2 * DURATION + 1))" -i 0.25 -W 3 -q 10.9.0.2 | tail -n 2; show_status)
wait "$client"
echo "== Ping, and the stations' status, during that transfer"
echo "$under_load"
