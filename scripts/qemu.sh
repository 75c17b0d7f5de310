#!/bin/sh
# Packs the minimal system, with a user whose password is made up now, and boots it on this terminal.
set -eu
cd "$(dirname "$0")/.."
work=.cache/qemu
mkdir -p $work
password=$(openssl rand -hex 4)
{
  cat pkgs/systems/minimal.toml
  printf '[system.users.admin]\npassword-hash = "%s"\ngroups = ["sudo"]\n' "$(openssl passwd -6 "$password")"
} >$work/system.toml
bin/ropkg --root $work/root pack $work/system.toml -o $work/disk.img
echo "Log in as admin, with the password $password. Leave with \`sudo poweroff\`, or Ctrl-A X."
sleep 3
accelerator=tcg
[ ! -w /dev/kvm ] || accelerator=kvm
exec qemu-system-x86_64 -machine q35 -accel $accelerator -cpu max -smp 2 -m 1024 -nographic \
  -drive if=pflash,format=raw,readonly=on,file=/usr/share/OVMF/OVMF_CODE_4M.fd \
  -drive if=pflash,format=raw,snapshot=on,file=/usr/share/OVMF/OVMF_VARS_4M.fd \
  -drive if=virtio,format=raw,file=$work/disk.img -nic user,model=virtio-net-pci
