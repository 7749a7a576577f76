//! JVMs for the jars in `TEST_KAFKA_LIBS`, tuned to start soon and not to run long.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::required;

const QUICK_START: [&str; 5] =
    ["-Xms128m", "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"];

/// The command that runs a class. Its arguments may be added.
pub fn java(main_class: &str) -> Command {
    java_with(&[], main_class)
}

/// `options` are for the JVM, and override its defaults.
pub fn java_with(options: &[String], main_class: &str) -> Command {
    let mut java = Command::new("java");
    java.args(QUICK_START).arg("-Djava.net.preferIPv4Stack=true");
    let archive = class_archive();
    if archive.exists() {
        java.arg(format!("-XX:SharedArchiveFile={}", archive.display()));
    }
    java.args(options).args(["-cp", &format!("{}/*", required("TEST_KAFKA_LIBS")), main_class]);
    java
}

/// Where the class-data archive for today's jars is kept. It halves a broker's time to start.
pub fn class_archive() -> PathBuf {
    let jars = std::fs::read_dir(required("TEST_KAFKA_LIBS")).expect("TEST_KAFKA_LIBS is a folder");
    let mut hasher = DefaultHasher::new();
    for jar in jars.map(Result::unwrap) {
        (jar.path(), jar.metadata().unwrap().modified().unwrap()).hash(&mut hasher);
    }
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("kafka-{:x}.jsa", hasher.finish()))
}
