#!/usr/bin/env bash
# Builds the images of the one-node cluster without any image registry, and prints the path of each archive.
# Hooktender's comes from `make image`. Its two bases, Kafka and Jaeger are stand-ins made of this machine's files.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
repository=$here/../../..
cache=${TESTBED_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/hooktender}/images
node_version=24.21.0
# Part of every cached name, so that a change to a recipe is never served an old image.
revision=$(sed -n '/^# Recipes/,/^# End of recipes/p' "$0" | sha256sum | cut -c1-8)

mkdir -p "$cache"
exec 9>"$cache/lock" && flock 9
exec 3>&1 >&2
export CONTAINERS_STORAGE_CONF=$cache/storage.conf BUILDAH_ISOLATION=chroot
printf '[storage]\ndriver = "overlay"\ngraphroot = "%s"\nrunroot = "%s"\n' "$cache/storage" "$cache/run" \
  >"$CONTAINERS_STORAGE_CONF"

# Recipes: each fills $root and configures $container.

add_libraries_of() {
  ldd "$@" 2>/dev/null | awk '$2 == "=>" && $3 ~ /^\// { print $3 } $1 ~ /^\/.*ld-/ { print $1 }' |
    grep -v "^$root" | sort -u | xargs cp --dereference --parents --target-directory "$root"
}

node_package() {
  local package=node-linux-$(node -p process.arch)
  [ -d "$cache/node-$node_version/node_modules/$package" ] ||
    npm install --silent --ignore-scripts --no-audit --no-fund --prefix "$cache/node-$node_version" \
      "$package@$node_version" >&2
  echo "$cache/node-$node_version/node_modules/$package"
}

runtime() {
  install -D "$(node_package)/bin/node" "$root/usr/local/bin/node"
  add_libraries_of "$root/usr/local/bin/node"
}

builder() {
  mkdir -p "$root"/usr/{bin,sbin,lib,lib64,local/lib} "$root/root"
  ln -s usr/bin usr/sbin usr/lib usr/lib64 "$root/"
  apt-cache depends --recurse --installed --important g++ make python3 dash coreutils findutils grep sed |
    grep '^[a-z]' | { xargs dpkg-query --listfiles 2>/dev/null || true; } |
    grep -Ev '^/usr/share/(doc|man|locale|info)/|/lto1$|/[^/]*lto-dump|san\.(a|so)' | sed -En 's#^/(usr/)?((s?bin|lib|lib64|include|share)/)#usr/\2#p' |
    sort -u | tar --create --directory / --no-recursion --ignore-failed-read --files-from - 2>/dev/null |
    tar --extract --directory "$root"
  ln -sf gcc "$root/usr/bin/cc"
  cp -r "$(node_package)"/{bin,include} "$root/usr/local/"
  cp -rL "$(dirname "$(readlink -f "$(command -v npm)")")/.." "$root/usr/local/lib/npm"
  ln -s ../lib/npm/bin/npm-cli.js "$root/usr/local/bin/npm"
  ln -s ../lib/npm/bin/npx-cli.js "$root/usr/local/bin/npx"
}

pause() {
  printf '#include <unistd.h>\nint main(void) { for (;;) pause(); }\n' | gcc -static -x c -o "$root/pause" -
  buildah config --entrypoint '["/pause"]' --user 65535 "$container"
}

kafka() {
  jlink --add-modules java.se,jdk.unsupported,jdk.management,jdk.crypto.ec,jdk.security.auth --output "$root/opt/java"
  add_libraries_of "$root/opt/java/bin/java" "$root"/opt/java/lib/{server/libjvm,libjava,libnet,libnio,libzip}.so
  mkdir "$root/opt/kafka"
  cp -r "$kafka_libraries" "$root/opt/kafka/libs"
  # Only the quick compiler: the broker starts often and shares its cores.
  buildah config --env PATH=/opt/java/bin --user 1000 \
    --env JAVA_TOOL_OPTIONS='-XX:TieredStopAtLevel=1 -Dorg.slf4j.simpleLogger.defaultLogLevel=warn' "$container"
}

jaeger() {
  install "$jaeger_program" "$root/jaeger"
  buildah config --entrypoint '["/jaeger"]' --user 10001 "$container"
}

# End of recipes

assemble() {
  local recipe=$1 image=$2 container root
  buildah inspect --type image "$image" >/dev/null 2>&1 && return
  echo "Making the stand-in $image (first time only)"
  container=$(buildah from scratch)
  root=$(buildah mount "$container")
  chmod 755 "$root"
  install -d -m 1777 "$root/tmp"
  buildah config --env PATH=/usr/local/bin:/usr/bin:/bin "$container"
  "$recipe"
  buildah commit --quiet --rm "$container" "$image"
}

# An archive is named after its image's id, and replaces that of an earlier build.
export_image() {
  local image=$1 name=$2 label=$3 archive
  archive=$cache/$label-$(buildah inspect --type image --format '{{.FromImageID}}' "$image" | cut -c1-12).tar
  if [ ! -e "$archive" ]; then
    rm -f "$cache/$label"-*.tar "$cache/draft"
    buildah push --quiet "$image" "docker-archive:$cache/draft:$name"
    mv "$cache/draft" "$archive"
  fi
  echo "$archive" >&3
}

# Under the names in the chart's values, so that the tests install with no image settings.
name_in_chart() {
  (cd "$repository" && node -p "
    const read = (name) => require('yaml').parse(fs.readFileSync('charts/hooktender/' + name, 'utf8'));
    const { repository, tag } = read('values.yaml').$1;
    repository + ':' + (tag || read('Chart.yaml').appVersion)")
}

stand_in() {
  local recipe=$1 name=$2
  local image=localhost/$recipe:${name##*:}-$revision
  assemble "$recipe" "$image"
  export_image "$image" "$name" "$recipe"
}

for base in builder runtime; do assemble $base "localhost/$base:$node_version-$revision"; done
flags="--quiet --pull-never --build-arg NPM_REGISTRY=$(npm config get registry)"
flags+=" --build-arg BUILD_IMAGE=localhost/builder:$node_version-$revision"
flags+=" --build-arg RUNTIME_IMAGE=localhost/runtime:$node_version-$revision"
authorities=${NODE_EXTRA_CA_CERTS:-$(npm config get cafile)}
[ ! -f "$authorities" ] || flags+=" --secret id=ca,src=$authorities"
make --silent -C "$repository" image IMAGE=localhost/hooktender IMAGE_TOOL=buildah IMAGE_FLAGS="$flags"
export_image localhost/hooktender "$(name_in_chart image)" hooktender

kafka_libraries=$("$here/../tool.sh" kafka)
jaeger_program=$("$here/../tool.sh" jaeger)
stand_in pause localhost/pause:1
stand_in kafka "$(name_in_chart kafka.trial.image)"
stand_in jaeger "$(name_in_chart jaeger.image)"
