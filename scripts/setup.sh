#!/usr/bin/env bash
# Makes .venv, installs R from Debian where that is allowed, and picks the rpy2 that fits the R.
# Quick when nothing has changed. MEBRIDGE_INSTALL_R=no leaves the system alone.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}

apt_install() {
  local as_root=()
  [ "${MEBRIDGE_INSTALL_R:-yes}" != no ] && command -v apt-get >/dev/null || return 1
  if [ "$(id -u)" != 0 ]; then
    sudo -n true 2>/dev/null || return 1
    as_root=(sudo -n)
  fi
  echo "Installing from Debian: $*. (Set MEBRIDGE_INSTALL_R=no to prevent this.)"
  "${as_root[@]}" apt-get update -qq || true
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

has_package() { dpkg-query -W -f '${Status}' "$1" 2>/dev/null | grep -q 'ok installed'; }

# An R from elsewhere is the user's choice, and gets no Debian packages beside it.
if ! command -v R >/dev/null || has_package r-base-core; then
  missing=()
  while read -r package; do
    has_package "$package" || missing+=("$package")
  done <scripts/debian-packages.txt
  if [ ${#missing[@]} -gt 0 ] && ! apt_install "${missing[@]}"; then
    echo "Not installed: ${missing[*]}. Install them as root to run R live."
  fi
fi

# Only the browser tests need this, so only CI asks for it.
if [ "${MEBRIDGE_INSTALL_CHROMIUM:-no}" = yes ] && ! command -v chromium >/dev/null; then
  apt_install chromium || echo "Not installed: chromium. The browser tests need it."
fi

if [ ! -x .venv/bin/pip ]; then
  # Debian ships Python's venv module and headers apart; rpy2 is compiled against the headers.
  if ! "$python" -c 'import ensurepip, os, sysconfig
os.stat(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null; then
    apt_install python3 python3-venv python3-dev || true
  fi
  "$python" -m venv .venv
fi

extra=$(.venv/bin/python -I mebridge/rbridge/installation.py)
state="$PWD $extra $(R --version 2>/dev/null | head -n 1 || true) $(cksum <pyproject.toml)"
if [ "$state" != "$(cat .venv/installed 2>/dev/null)" ]; then
  echo "Installing mebridge into .venv${extra:+, with the $extra extra for this R}."
  .venv/bin/pip install --quiet --editable ".[dev]"
  # rpy2 links to the R it was built with, so a cached build may not fit.
  if [ -z "$extra" ] || .venv/bin/pip install --quiet --no-cache-dir --editable ".[$extra]"; then
    echo "$state" >.venv/installed
  else
    echo "rpy2 could not be installed. R will be run through Rscript."
  fi
fi
[ -n "$extra" ] || echo "R cannot be run here. Going on with its recorded results."
