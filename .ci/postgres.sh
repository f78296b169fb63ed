# shellcheck shell=bash
# A throwaway PostgreSQL cluster on loopback, for the tests and the benchmark. Source this file.

# PostgreSQL refuses to run as root.
as_postgres() {
  if [ "$(id -u)" = 0 ]; then (cd / && runuser -u postgres -- "$@"); else "$@"; fi
}

# start_postgres SETTINGS [LAUNCHER...] sets POSTGRES_URL. The cluster is removed when the shell exits.
start_postgres() {
  local settings=$1 port
  shift
  postgres_bin=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
  postgres_folder=$(as_postgres mktemp -d)
  trap stop_postgres EXIT
  port=$(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
  as_postgres "$postgres_bin/initdb" -U postgres -A trust -E UTF8 -D "$postgres_folder/data" >/dev/null
  as_postgres "$@" "$postgres_bin/pg_ctl" -D "$postgres_folder/data" -l "$postgres_folder/log" -w \
    -o "-p $port -c listen_addresses=127.0.0.1 -k $postgres_folder $settings" start >/dev/null
  export POSTGRES_URL="postgres://postgres@127.0.0.1:$port"
}

stop_postgres() {
  as_postgres "$postgres_bin/pg_ctl" -D "$postgres_folder/data" -m immediate stop >/dev/null || true
  rm -rf "$postgres_folder"
}
