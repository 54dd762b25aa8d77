#!/usr/bin/env bash
# What testbed, bench-live and linux-interop share: the binary, emulated radios, and nodes in
# network namespaces that are removed again. No traffic leaves those.

fail() {
  echo "error: $*" >&2
  exit 1
}

# prepare PROFILE ARGUMENTS...: installs and builds what emulated radios need, and begins.
prepare() {
  local here
  here=$(dirname "${BASH_SOURCE[0]}")
  xargs -a "$here/../apps/emulator/debian-packages" "$here/install-packages" iproute2 iputils-ping busybox jq
  find_softmesh "$1" --features emulator
  begin "${@:2}"
}

# find_softmesh PROFILE FLAGS...: builds the binary, unless SOFTMESH names one.
find_softmesh() {
  local profile=$1 root
  root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
  if [[ -z ${SOFTMESH:-} ]]; then
    (cd "$root" && cargo build --locked --profile "$profile" -p softmesh "${@:2}")
    SOFTMESH=$(cd "$root" && cargo metadata --format-version 1 --no-deps | jq -r .target_directory)
    SOFTMESH+=/${profile/dev/debug}/softmesh
  fi
  SOFTMESH=$(realpath "$SOFTMESH")
}

# begin ARGUMENTS...: starts the script over as root, if it is not, and makes its folder.
begin() {
  if ((EUID != 0)); then
    echo "network namespaces and TAP interfaces take root" >&2
    exec sudo env SOFTMESH="$SOFTMESH" SOFTMESH_GUEST="${SOFTMESH_GUEST:-}" \
      SOFTMESH_QEMU="${SOFTMESH_QEMU:-}" SOFTMESH_PCAPS="${SOFTMESH_PCAPS:-}" \
      SOFTMESH_IPERF3="${SOFTMESH_IPERF3:-}" SOFTMESH_INSTALL="${SOFTMESH_INSTALL:-}" "$0" "$@"
  fi
  folder=$(mktemp -d /tmp/softmesh.XXXXXX)
  trap clean_up EXIT
  trap 'exit 130' INT TERM
}

declare -A pids=()
namespaces=()

clean_up() {
  local status=$? name
  trap '' INT TERM
  for name in "${!pids[@]}"; do
    kill -KILL "${pids[$name]}" 2>/dev/null || true
    wait "${pids[$name]}" 2>/dev/null || true
  done
  ((status == 0 || status == 130)) || tail -n 25 "$folder"/*.log >&2 || true
  for name in "${namespaces[@]}"; do
    ip netns delete "$(namespace "$name")"
  done
  rm -rf "$folder"
}

namespace() { echo "softmesh-$$-$1"; }

# Slow radios can do without the announcements of IPv6.
add_namespace() {
  ip netns add "$(namespace "$1")"
  namespaces+=("$1")
  ip -n "$(namespace "$1")" link set lo up
  inside "$1" tee /proc/sys/net/ipv6/conf/default/disable_ipv6 <<<1 >/dev/null 2>&1 || true
}

# inside NAME COMMAND...
inside() { ip netns exec "$(namespace "$1")" "${@:2}"; }

# start JOB NAMESPACE COMMAND...: runs it in the background, with its output in JOB.log.
start() {
  ip netns exec "$(namespace "$2")" "${@:3}" >>"$folder/$1.log" 2>&1 &
  pids[$1]=$!
}

# stop JOB SIGNAL: returns its exit status.
stop() {
  local pid=${pids[$1]}
  unset "pids[$1]"
  kill "-$2" "$pid" 2>/dev/null || true
  wait "$pid" 2>/dev/null
}

# await WHAT COMMAND...: repeats the command until it succeeds, for patience_s at most.
await() {
  local deadline=$((SECONDS + ${patience_s:-180})) name
  until "${@:2}" >/dev/null 2>&1; do
    for name in "${!pids[@]}"; do
      kill -0 "${pids[$name]}" 2>/dev/null || fail "$name has ended"
    done
    ((SECONDS < deadline)) || fail "waited in vain for $1"
    sleep 0.3
  done
}

# start_air LAST: runs air.toml, whose last radio with a socket is LAST.
start_air() {
  "$SOFTMESH" air run "$folder/air.toml" "$folder" >>"$folder/air.log" 2>&1 &
  pids[air]=$!
  await "the air" test -S "$folder/$1"
}

# start_node NAME FLAGS...: runs NAME.toml on the radio NAME, and on NAME-tx if there is one.
start_node() {
  local radios=("$folder/$1")
  [[ ! -S $folder/$1-tx ]] || radios=(--with "$folder/$1-tx" "$folder/$1")
  start "$1" "$1" "$SOFTMESH" air exec "${radios[@]}" "$SOFTMESH" node "$folder/$1.toml" "${@:2}"
  await "node $1" ctl "$1" status
}

# ctl NAME ARGUMENTS...
ctl() { "$SOFTMESH" ctl --socket "$folder/$1.sock" "${@:2}"; }

# holds NAME FILTER: whether jq's filter is true of the node's report.
holds() { ctl "$1" --json | jq -en "input | $2"; }
