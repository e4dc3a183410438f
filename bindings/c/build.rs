//! Gives the shared library the name that `install.sh` installs it by.

fn main() {
    match std::env::var("CARGO_CFG_TARGET_OS").unwrap_or_default().as_str() {
        "macos" => println!("cargo::rustc-cdylib-link-arg=-Wl,-install_name,@rpath/libnumlift.1.dylib"),
        os if os == "linux" || os.ends_with("bsd") => {
            println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libnumlift.so.1");
        }
        _ => {}
    }
    println!("cargo::rerun-if-changed=build.rs");
}
