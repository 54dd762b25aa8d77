#!/usr/bin/env bash
# The host's side of the guest: building it, booting it and running commands in it.
# It needs scripts/emulation.sh, which sets these.
declare folder
declare -A pids

# Sets SOFTMESH_QEMU and SOFTMESH_GUEST, and builds the guest unless one was built from the same files.
find_guest() {
  local here version
  [[ $(dpkg --print-architecture 2>/dev/null) == amd64 ]] || fail "the guest takes Debian on x86-64"
  here=$(dirname "${BASH_SOURCE[0]}")
  # Installing QEMU would remove a qemu-utils that came from backports.
  [[ -n ${SOFTMESH_QEMU:-} ]] || SOFTMESH_QEMU=$("$here/../unpack-package" qemu-system-x86 /usr/bin/qemu-system-x86_64)
  version=$(cat "$here"/{build,init,relay.c} | cksum | cut -d ' ' -f 1)
  : "${SOFTMESH_GUEST:=$(realpath -m "${CARGO_TARGET_DIR:-$here/../../target}/linux-guest/$version")}"
  [[ -d $SOFTMESH_GUEST ]] || "$here/build" "$SOFTMESH_GUEST"
}

# start_guest PORTS...: boots it. Each port becomes the socket PORT.frames. Its only network device
# ends at the interface `wire`, in the namespace `guest`.
start_guest() {
  local number=1 name ports=()
  for name in "$@"; do
    ports+=(-chardev "socket,id=$name,path=$folder/$name.frames,server=on,wait=off")
    ports+=(-device "virtserialport,chardev=$name,nr=$((++number))")
  done
  mkfifo "$folder"/guest.{in,out}
  exec {to_guest}<>"$folder/guest.in" {from_guest}<>"$folder/guest.out"
  add_namespace guest
  ip netns exec "$(namespace guest)" "$SOFTMESH_QEMU" -accel tcg -cpu max -m 512 -nodefaults -display none -no-reboot \
    -netdev tap,id=wire,ifname=wire,script=no,downscript=no -device virtio-net-pci,netdev=wire,romfile= \
    -kernel "$SOFTMESH_GUEST/kernel" -initrd "$SOFTMESH_GUEST/initramfs" \
    -append 'console=ttyS0 quiet panic=-1 mitigations=off no_timer_check cryptomgr.notests' \
    -serial "file:$folder/guest.log" -device virtio-serial \
    -chardev "pipe,id=control,path=$folder/guest" -device virtserialport,chardev=control,nr=1 \
    "${ports[@]}" </dev/null >"$folder/qemu.log" 2>&1 &
  pids[guest]=$!
  read_from_guest
}

# guest COMMAND...: runs it there.
guest() {
  echo "${*@Q}" >&"$to_guest"
  read_from_guest
}

# Prints one answer, and returns its status.
read_from_guest() {
  local line='' part deadline=$((SECONDS + 300))
  until [[ $line == $'\1'* ]]; do
    [[ -z $line ]] || echo "$line"
    line=''
    until IFS= read -r -t 1 -u "$from_guest" part; do
      line+=$part
      kill -0 "${pids[guest]}" 2>/dev/null || fail "the guest has ended"
      ((SECONDS < deadline)) || fail "the guest does not answer"
    done
    line+=$part
  done
  return "${line:1}"
}
