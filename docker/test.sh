#!/bin/sh
# Builds the image and runs its default command, with the first engine that works.
# BASE=IMAGE replaces the Debian base image.
set -eu
cd "$(dirname "$0")/.."
set -- --file docker/Dockerfile --tag crossdiff-test ${BASE:+--build-arg "BASE=$BASE"} .

for engine in docker podman; do
  if $engine info >/dev/null 2>&1; then
    $engine build "$@"
    # MPI passes messages through shared memory, of which a container has little by default.
    exec $engine run --rm --shm-size 1g crossdiff-test
  fi
done

if ! command -v buildah >/dev/null 2>&1; then
  echo "No container engine works here. Start docker, or install podman or buildah." >&2
  exit 1
fi
buildah bud "$@"
container=$(buildah from --pull-never crossdiff-test)
trap 'buildah rm "$container" >/dev/null' EXIT
# buildah has no way to run the default command, so it is read from the image.
default=$(buildah inspect --type image --format '{{range .OCIv1.Config.Cmd}}{{.}} {{end}}' crossdiff-test)
# shellcheck disable=SC2086
buildah run "$container" -- $default
