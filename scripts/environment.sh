# Sourced by the other scripts. `environment EXTRAS` makes or refreshes .venv and puts it on PATH.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# Run a command that prints nothing, with a label and then a dot for each second.
dotted() {
  local status=0 dots
  printf '%s' "$1" >&2
  (while sleep 1 && kill -0 $$ 2>/dev/null; do printf . >&2; done) >/dev/null &
  dots=$!
  "${@:2}" >&2 || status=$?
  kill "$dots"
  wait "$dots" 2>/dev/null || true
  echo >&2
  return "$status"
}

environment() {
  local venv="$root/.venv" stamp="$root/.venv/installed${1:+-$1}"
  if [ ! -x "$venv/bin/pip" ]; then
    "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
      echo "artrecon needs Python 3.11 or later; name one with PYTHON=python3.11." >&2
      exit 1
    }
    dotted "Making $venv" "${PYTHON:-python3}" -m venv "$venv"
  fi
  if ! cmp -s "$root/pyproject.toml" "$stamp"; then
    dotted "Installing into it, which takes a minute, once" "$venv/bin/pip" install --quiet \
      --no-compile --disable-pip-version-check --editable "$root${1:+[$1]}"
    cp "$root/pyproject.toml" "$stamp"
  fi
  PATH="$venv/bin:$PATH"
  # The install compiles no module, so each is compiled on first use and must then be kept.
  unset PYTHONDONTWRITEBYTECODE
}
