//! The header is kept in the repository, so that a build needs no cbindgen.

use std::path::Path;

#[test]
fn the_header_is_what_cbindgen_writes() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(folder.join("cbindgen.toml")).unwrap();
    let bindings =
        cbindgen::Builder::new().with_config(config).with_src(folder.join("src/lib.rs")).generate();
    let (mut fresh, path) = (Vec::new(), folder.join("include/numlift.h"));
    bindings.unwrap().write(&mut fresh);
    if std::env::var_os("UPDATE_HEADER").is_some() {
        std::fs::write(&path, &fresh).unwrap();
    }
    let kept = std::fs::read_to_string(&path).unwrap();
    assert!(
        kept.lines().eq(String::from_utf8(fresh).unwrap().lines()),
        "include/numlift.h is stale: run `UPDATE_HEADER=1 cargo test -p numlift-c`"
    );
}
