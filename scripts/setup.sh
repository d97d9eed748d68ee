# Sourced by scripts/run and scripts/test: installs what is missing, and says so.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv
python_version=$(<"$root/.python-version")

# PortAudio, and what Qt's X11 and Wayland plugins load.
window_packages=(
  libportaudio2 libegl1 libgl1 libglib2.0-0 libdbus-1-3 libfontconfig1 fonts-dejavu-core
  libx11-xcb1 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0
  libxcb-render-util0 libxcb-shape0 libxcb-xfixes0 libxcb-xkb1 libxkbcommon-x11-0
  libwayland-client0 libwayland-cursor0
)

say() { echo "dsp-workbench: $*" >&2; }

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Fails if packages are missing and cannot be installed. Does nothing on systems without apt.
install_system_packages() {
  command -v apt-get >/dev/null && command -v dpkg-query >/dev/null || return 0
  local present package missing=()
  # A renamed package, such as libglib2.0-0t64, provides its old name.
  present=" $(dpkg-query -W -f '${db:Status-Abbrev} ${Package} ${Provides}\n' | grep '^.i' | tr ',\n' '  ') "
  for package in "$@"; do
    [[ $present == *" $package "* ]] || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  say "installing system packages: ${missing[*]}"
  as_root apt-get update -qq || say "the package lists could not all be updated; trying with what there is"
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null ||
    { say "could not install them. As root, run: apt-get install ${missing[*]}"; return 1; }
}

# probe_python DIRECTORY COMMAND OPERATOR: print its path if its version compares so with .python-version.
probe_python() {
  (cd "$1" && "$2" -c "import sys
if sys.version_info[:2] $3 (${python_version/./, }): print(sys.executable)
else: sys.exit(1)") 2>/dev/null
}

# PYTHON if it is set, or else the version in .python-version, or else any later one.
find_python() {
  if [ -n "${PYTHON:-}" ]; then
    probe_python . "$PYTHON" ">="
    return
  fi
  local command
  for command in "python$python_version" python3; do
    probe_python "$root" "$command" "==" && return
  done
  # Outside the checkout, where pyenv does not insist on .python-version.
  for command in python3 $(compgen -c python3. | grep -E '^python3\.[0-9]+$' | sort -u) "$venv/bin/python"; do
    probe_python / "$command" ">=" && return
  done
  return 1
}

# install_project [--test]
install_project() {
  local python
  python=$(find_python) || {
    say "Python $python_version or later is needed${PYTHON:+, and PYTHON=$PYTHON is not that}." \
      "Get it from python.org or with 'uv python install $python_version', or give its path in PYTHON."
    exit 1
  }
  if ! "$python" -c 'import ensurepip' 2>/dev/null; then
    install_system_packages "$("$python" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')"
  fi
  "$python" "$root/scripts/install_project.py" "$@"
}
