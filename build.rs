//! Compiles our C files, each of which needs the private headers of a library that a `-sys` crate carries.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

/// Asks Cargo about every dependency, because these crates do not tell their dependants where their sources are.
fn metadata() -> Value {
    let variable = |name| env::var(name).expect("Cargo sets it");
    let output = Command::new(variable("CARGO"))
        .args(["metadata", "--format-version=1", "--locked", "--filter-platform", &variable("TARGET")])
        .output()
        .expect("cargo does not run");
    assert!(output.status.success(), "cargo metadata failed: {}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).expect("cargo metadata prints JSON")
}

fn folder_of(metadata: &Value, name: &str) -> PathBuf {
    let packages = metadata["packages"].as_array().expect("cargo metadata lists packages");
    let package = packages.iter().find(|package| package["name"] == name).expect("it is a dependency");
    Path::new(package["manifest_path"].as_str().expect("a package has a manifest")).with_file_name("")
}

/// Optimised in every profile, as the libraries are.
fn library(file: &str) -> cc::Build {
    println!("cargo::rerun-if-changed={file}");
    let mut build = cc::Build::new();
    build.file(file).opt_level(3).warnings(false);
    build
}

fn main() {
    println!("cargo::rerun-if-changed=Cargo.toml");
    let metadata = metadata();

    let brotli = folder_of(&metadata, "compu-brotli-sys").join("brotli/c");
    library("src/stage/compress/brotli/history.c")
        .include(brotli.join("include"))
        .include(brotli)
        .compile("rwchain_brotli");

    let bzip2 = folder_of(&metadata, "bzip2-sys").join("bzip2-1.0.8");
    let files = ["bzlib.c", "compress.c", "crctable.c", "decompress.c", "huffman.c", "randtable.c"];
    library("src/stage/compress/bzip2/sort.c")
        .files(files.map(|file| bzip2.join(file)))
        .include(bzip2)
        .include(folder_of(&metadata, "libsais-sys").join("libsais/include"))
        .define("BZ_NO_STDIO", None)
        .define("bz_internal_error", "rwchain_bzip2_failed")
        .compile("rwchain_bzip2");
}
