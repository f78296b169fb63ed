#!/usr/bin/env bash
# Builds the packages of clients/ and installs them for the tests: the Node one into target/clients,
# and the Python one into the environment of SENDRY_TEST_PYTHON.
set -euo pipefail
cd "$(dirname "$0")/.."
out=$PWD/target/clients
rm -rf "$out"
mkdir -p "$out"

npm ci --prefix clients/typescript --no-audit --no-fund
(cd clients/typescript && npm pack --silent --pack-destination "$out")
npm install --prefix "$out" --no-audit --no-fund "$out"/*.tgz \
  express@5.3.0 hono@4.13.28 @hono/node-server@2.1.13

"$SENDRY_TEST_PYTHON" -m pip wheel --quiet --no-deps --wheel-dir "$out" clients/python
"$SENDRY_TEST_PYTHON" -m pip install --quiet --force-reinstall --no-deps "$out"/*.whl
