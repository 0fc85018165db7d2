#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# Installs the committed tree in each way, uses it as a new user would, and removes it again.
#
#     sudo tests/check_installs.sh [cmake] [deb] [wheel] [git]
#     tests/check_installs.sh [conda] [recipe]
#
# The system stays as it is. The first four, which are the default, go into an overlay in a private
# mount namespace. The last two make new environments in a temporary folder, from conda-forge, with
# micromamba, mamba or conda.
set -euo pipefail
script=$(readlink -f "$0")

as_new_user() { (cd "$scratch/home" && env -i HOME="$PWD" PATH="$user_path" LANG=C.UTF-8 "$@"); }

# The compiled example, with its window off screen, until 20 of its messages have arrived.
run_five_blocks() {
    as_new_user QT_QPA_PLATFORM=offscreen timeout 120 python3 - >"$scratch/printed" <<'END'
import time

import pmt
from five_blocks import Qt, five_blocks
from gnuradio import blocks

application = Qt.QApplication([])
graph, store = five_blocks(), blocks.message_debug()
graph.msg_connect(graph.decoder, "pdus", store, "store")
graph.start()
graph.show()
while store.num_messages() < 20:
    application.processEvents()
    time.sleep(0.01)
graph.stop()
graph.wait()
texts = {bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(k)))) for k in range(20)}
assert texts == {b"Faster than Nyquist.\n"}, texts
END
    echo "five_blocks.grc printed its text $(grep -cFx 'Faster than Nyquist.' "$scratch/printed") times"
    grep -qFx 'Faster than Nyquist.' "$scratch/printed"
}

use_it() {
    local examples=$1 example
    as_new_user python3 -c 'from gnuradio import gr, otfsftn; print(otfsftn.__file__)'
    as_new_user otfsftn doctor
    as_new_user otfsftn link "$scratch/source/LICENSE" received -M 32 -N 8 --snr 30
    cmp "$scratch/source/LICENSE" "$scratch/home/received"
    for example in "$scratch"/source/examples/*.grc; do
        as_new_user grcc -o . "$examples/${example##*/}" >"$scratch/grcc.log" 2>&1 ||
            { cat "$scratch/grcc.log" && return 1; }
        echo "compiled ${example##*/}"
    done
    run_five_blocks
}

nothing_is_left() {
    if as_new_user /usr/bin/python3 -c 'from gnuradio import otfsftn' 2>/dev/null; then
        echo "the package still imports" && return 1
    fi
    ! find "$scratch/upper/usr" "$scratch"/home/.{grc_gnuradio,local} -path '*otfsftn*' -type f \
        2>/dev/null | grep .
}

# A C++ user's project, which includes every public header.
use_it_from_cpp() {
    mkdir "$scratch/user" && cd "$scratch/user"
    cat >CMakeLists.txt <<'END'
cmake_minimum_required(VERSION 3.20)
project(user C CXX)
find_package(gnuradio-otfsftn 0.1 REQUIRED)
add_executable(user user.cc)
target_link_libraries(user gnuradio::gnuradio-otfsftn)
END
    find "$scratch/source/gr-otfsftn/include" -name '*.h' -printf '#include <%P>\n' >user.cc
    echo 'int main() { return !gr::otfsftn::radio_monitor::make(); }' >>user.cc
    cmake -S . -B build -G Ninja -Wno-dev >/dev/null && cmake --build build
    as_new_user "$PWD/build/user"
}

build_for() {
    local options
    read -ra options <<<"${CMAKE_ARGS:-}"
    cmake -B build/check -G Ninja -Wno-dev -DCMAKE_INSTALL_PREFIX="$1" "${options[@]}" >/dev/null
    cmake --build build/check >/dev/null
}

check_cmake() {
    apt-get install -qq -y python3-soundfile python3-threadpoolctl python3-tqdm >/dev/null
    build_for /usr/local
    cmake --install build/check >/dev/null
    use_it /usr/local/share/gnuradio/examples/otfsftn
    (use_it_from_cpp)
    cmake --build build/check --target uninstall
}

check_deb() {
    build_for /usr
    cpack --config build/check/CPackConfig.cmake -B dist
    apt-get install -qq -y --no-install-recommends ./dist/gr-otfsftn_*.deb >/dev/null
    use_it /usr/share/gnuradio/examples/otfsftn
    apt-get remove -qq -y gr-otfsftn >/dev/null
}

check_pip() {
    local venv="$scratch/a venv"
    /usr/bin/python3 -m venv --system-site-packages "$venv"
    "$venv/bin/pip" install -q "$1"
    user_path=$venv/bin:$user_path
    as_new_user otfsftn doctor --register >/dev/null
    use_it "$(echo "$venv"/lib/python3*/site-packages/gnuradio/otfsftn/examples)"
    as_new_user otfsftn doctor --unregister
}

check_wheel() {
    /usr/bin/python3 -m venv "$scratch/builder"
    "$scratch/builder/bin/pip" wheel -q --no-deps -w dist .
    check_pip dist/gr_otfsftn-*.whl
}

check_git() { check_pip "git+file://$scratch/source"; }

in_environment() { "$conda" run --prefix "$scratch/$1" "${@:2}"; }

# Not even activated, the environment must serve a new user.
use_environment() {
    user_path=$scratch/env/bin:$user_path
    use_it "$scratch/env/share/gnuradio/examples/otfsftn"
}

check_conda() {
    "$conda" env create -q -y --prefix "$scratch/env" --file conda/environment.yml >/dev/null
    if type -P ccache >/dev/null; then
        # With these, a later check finds the objects though its folder and its compiler are new.
        export CMAKE_CXX_COMPILER_LAUNCHER=ccache CCACHE_BASEDIR=$scratch CCACHE_NOHASHDIR=1 \
            CCACHE_COMPILERCHECK=content
    fi
    in_environment env cmake -B build/conda -G Ninja -Wno-dev -DCMAKE_INSTALL_PREFIX="$scratch/env" \
        --log-level=WARNING
    in_environment env cmake --build build/conda -- --quiet
    in_environment env cmake --install build/conda >/dev/null
    use_environment
    in_environment env cmake --build build/conda --target uninstall
}

check_recipe() {
    local forge=(--override-channels -c conda-forge)
    "$conda" create -q -y --prefix "$scratch/tools" "${forge[@]}" conda-build >/dev/null
    in_environment tools conda build conda "${forge[@]}" --python 3.11 --croot "$scratch/packages" \
        >"$scratch/build.log" 2>&1 || { tail -n 60 "$scratch/build.log" && return 1; }
    "$conda" create -q -y --prefix "$scratch/env" -c "file://$scratch/packages" "${forge[@]}" \
        gnuradio-otfsftn >/dev/null
    use_environment
    "$conda" remove -q -y --prefix "$scratch/env" --force gnuradio-otfsftn >/dev/null
}

enter_a_clone() {
    user_path=/usr/local/bin:/usr/bin:/bin
    mkdir "$scratch/home"
    git clone -q "${script%/*/*}" "$scratch/source"
    cd "$scratch/source"
}

if [[ ${1:-} == --in-conda ]]; then
    conda=$(type -P micromamba || type -P mamba || type -P conda) ||
        { echo "this check needs micromamba, mamba or conda" >&2 && exit 2; }
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    enter_a_clone
    "check_$2"
    ! as_new_user python3 -c 'from gnuradio import otfsftn' 2>/dev/null ||
        { echo "the package still imports" && exit 1; }
    exit
fi

if [[ ${1:-} == --in-namespace ]]; then
    scratch=$2
    mount -t tmpfs tmpfs "$scratch"
    for folder in usr etc var; do
        mkdir -p "$scratch"/{upper,work}/$folder
        mount -t overlay overlay "/$folder" \
            -o "lowerdir=/$folder,upperdir=$scratch/upper/$folder,workdir=$scratch/work/$folder"
    done
    enter_a_clone
    export DEBIAN_FRONTEND=noninteractive
    "check_$3"
    nothing_is_left
    exit
fi

(($#)) || set -- cmake deb wheel git
scratch=$(mktemp -d)
trap 'rmdir "$scratch"' EXIT
for way; do
    [[ $way =~ ^(cmake|deb|wheel|git|conda|recipe)$ ]] ||
        { echo "no such install: $way" >&2 && exit 2; }
    echo "== $way"
    if [[ $way =~ conda|recipe ]]; then
        bash "$script" --in-conda "$way"
    else
        unshare --mount bash "$script" --in-namespace "$scratch" "$way"
    fi
done
echo "$# passed, 0 failed"
