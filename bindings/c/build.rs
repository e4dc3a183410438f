//! Gives the shared library the name that `install.sh` installs it by.

fn main() {
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux" || os.ends_with("bsd")) {
        println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libnumlift.so.1");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
