//! Writes the macro `from_python!`, which declares functions and data of CPython that PyO3 lacks. On Windows, such a
//! declaration must name the library, whose name has Python's version in it.

use std::path::Path;
use std::{env, fs};

fn main() {
    let library = pyo3_build_config::get().lib_name().filter(|_| env::var_os("CARGO_CFG_WINDOWS").is_some());
    let link =
        library.map(|name| format!("#[link(name = {name:?}, kind = \"raw-dylib\")]")).unwrap_or_default();
    let text = format!(
        "macro_rules! from_python {{ ($($items:tt)*) => {{ {link} unsafe extern \"C\" {{ $($items)* }} }} }}"
    );
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap()).join("from_python.rs"), text).unwrap();
    println!("cargo::rerun-if-changed=build.rs");
}
