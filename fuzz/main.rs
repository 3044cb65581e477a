//! Every target in one libFuzzer binary, so that there is one link. scripts/fuzz.mjs runs it.

#![no_main]

mod targets;

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs, process};

use targets::{TARGETS, Target};

static CHOSEN: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("RWCHAIN_FUZZ_TARGET").expect("RWCHAIN_FUZZ_TARGET names a target");
    TARGETS.iter().find(|target| target.name == name).expect("a target of that name")
});

/// Makes a folder for each target, with what our own writers give.
fn write_seeds(corpus: &Path) -> std::io::Result<()> {
    for target in TARGETS {
        let folder = corpus.join(target.name);
        fs::create_dir_all(&folder)?;
        for (number, seed) in (target.seeds)().iter().enumerate() {
            fs::write(folder.join(format!("own-{number}")), seed)?;
        }
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(
    init: if let Some(corpus) = env::var_os("RWCHAIN_FUZZ_SEEDS") {
        write_seeds(corpus.as_ref()).expect("the seeds are written");
        process::exit(0);
    },
    |input: &[u8]| {
        CHOSEN.run(input);
    }
);
