#!/usr/bin/env bash
# Sends requests through a real Envoy, edits a fact, and shows the decision turn.
# Needs pdp, envoy, go and curl on PATH; `make demo` sees to the first two.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
work=$(mktemp -d /tmp/pdp-demo.XXXXXX) # a short path, as Unix sockets need
pids=()

finish() {
  if ((${#pids[@]})); then kill "${pids[@]}" 2>/dev/null || true; fi
  wait
  rm -rf "$work"
}
trap finish EXIT

fail() {
  echo "demo: $1" >&2
  tail -n 20 "$work"/*.log >&2 2>/dev/null || true
  exit 1
}

# start NAME COMMAND... runs a server until the demo ends.
start() {
  "${@:2}" >"$work/$1.log" 2>&1 &
  pids+=($!)
}

# send USER METHOD PATH prints the status, and keeps the response for show.
send() {
  curl --silent --noproxy '*' --max-time 10 --unix-socket "$work/envoy.sock" --request "$2" --header "x-user: $1" \
    --dump-header "$work/headers" --output "$work/body" --write-out '%{http_code}' "http://rose-ash.example$3" || true
}

# await STATUS USER METHOD PATH repeats a request until it gets that status.
await() {
  local deadline=$((SECONDS + 60)) pid
  until [[ $(send "${@:2}") == "$1" ]]; do
    for pid in "${pids[@]}"; do kill -0 "$pid" 2>/dev/null || fail "a server has stopped"; done
    ((SECONDS < deadline)) || fail "$3 $4 as $2 never got a $1"
    sleep 0.1
  done
}

# show TITLE STATUS USER METHOD PATH prints a request and its response.
show() {
  printf '\n%s\n\n  > %s %s\n  > x-user: %s\n' "$1" "$4" "$5" "$3"
  [[ $(send "${@:3}") == "$2" ]] || fail "expected a $2"
  { grep -iE '^(HTTP/|x-pdp-(decision|revision|proof):)' "$work/headers"; cat "$work/body"; } | tr -d '\r' | sed 's/^/  < /'
}

for tool in pdp envoy go curl; do
  command -v "$tool" >/dev/null || fail "$tool is not on PATH; run make demo"
done

# The demo edits a copy of the policy, and swaps the example's ports for Unix sockets, which are never taken.
cp -R "$here/policy" "$work/policy"
sed -e "s|socket_address: .* 10000}|pipe: {path: $work/envoy.sock}|" \
  -e "s|socket_address: .* 9191}|pipe: {path: $work/pdp.sock}|" \
  -e "s|socket_address: .* 8000}|pipe: {path: $work/upstream.sock}|" "$here/envoy-grpc.yaml" >"$work/envoy.yaml"
(cd "$here" && go build -buildvcs=false -o "$work/upstream" ./upstream)

echo "Starting pdp, Envoy and a small upstream with the policy in examples/envoy/policy."
start upstream "$work/upstream" -addr "unix:$work/upstream.sock"
start pdp pdp serve --policy "$work/policy" --data-dir "$work/data" --grpc-addr "unix:$work/pdp.sock" \
  --http-addr '' --api-addr '' --health-addr ''
start envoy envoy --config-path "$work/envoy.yaml" --concurrency 1 --disable-hot-restart
await 200 ann GET /blog/posts/welcome

show "1. Ann is an editor, so she may edit a post. The proof names the facts that say so." 200 ann PUT /blog/posts/welcome
show "2. Signed-in users may comment, but Mallory is suspended, and a deny beats every grant." 403 mallory POST /blog/posts/welcome/comments

fact='member_of(user:mallory, group:suspended).'
printf '\n3. Delete this line from a copy of people.dl, with no restart:\n\n  - %s\n' "$fact"
grep -vF "$fact" "$here/policy/people.dl" >"$work/people.dl"
mv "$work/people.dl" "$work/policy/people.dl"
await 200 mallory POST /blog/posts/welcome/comments

show "4. The same request is now allowed, under a new revision." 200 mallory POST /blog/posts/welcome/comments
