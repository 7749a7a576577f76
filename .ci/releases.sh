# The releases that later ones must keep working with, and how .ci/run checks that.
# tests/daemon/outside/released.rs names them too.
releases=(713530d 0a7e5a8)

# A build of the crate that is hardly run, and that shares its dependencies with the tests.
quick_build=(--locked --config profile.dev.package.timereach.opt-level=0)

# Unpacks a commit into a folder. It gets today's manifest, so that OpenSSL, librdkafka and all else
# are built once for all releases.
unpack_release() {
    mkdir -p "$2"
    git archive "$1" | tar -xm -C "$2"
    cp Cargo.toml Cargo.lock "$2"
    # With the same version, cargo would take it for today's crate and mix up their generated code.
    sed -i '/^name = "timereach"$/{n;s/^version = .*/version = "0.1.0+'"$1"'"/}' "$2"/Cargo.{toml,lock}
}

# Builds the sources in a folder, and puts the binary at a path.
build_release() {
    cargo build --quiet "${quick_build[@]}" --manifest-path "$1/Cargo.toml"
    mkdir -p "$(dirname "$2")"
    mv "$CARGO_TARGET_DIR/debug/timereach" "$2"
}

# Writes the API of the sources in one folder into another, for the engine alone and with the daemon.
describe_api() {
    local features
    mkdir -p "$2"
    for features in "" daemon; do
        RUSTDOC="$PWD/.ci/rustdoc-json" cargo rustdoc --quiet --locked --lib \
            --manifest-path "$1/Cargo.toml" --no-default-features --features "$features"
        mv "$CARGO_TARGET_DIR/doc/timereach.json" "$2/${features:-engine}.json"
    done
}

# Installs cargo-semver-checks under a folder, by the cheapest build and at the lowest priority.
install_semver_checks() {
    nice -n 19 cargo install --quiet --debug --locked --root "$1" --target-dir "$1/target" \
        --config profile.dev.debug=false --config profile.dev.incremental=false \
        cargo-semver-checks@0.51.0
}

# Fails if a program for the API in the first folder may not compile with that in the second, for
# any reason that .ci/api-changes does not accept.
compare_apis() {
    local api report findings
    for api in engine daemon; do
        # By its version alone, 0.2.0 would be free to break anything.
        report=$(cargo semver-checks --color never --release-type minor \
            --baseline-rustdoc "$1/$api.json" --current-rustdoc "$2/$api.json") && continue
        findings=$(sed -n '/^Failed in:$/,/^$/s/^  //p' <<<"$report")
        # With no findings, the tool itself has failed.
        if [ -z "$findings" ] || grep -vEf <(accepted_changes "$1") <<<"$findings"; then
            echo "The API has changed for the worse since $(basename "$1")."
            return 1
        fi
        echo "All $(wc -l <<<"$findings") findings are accepted in .ci/api-changes."
    done
}

accepted_changes() {
    sed -En "s/^(any|$(basename "$1")) +/^/p" .ci/api-changes
}
