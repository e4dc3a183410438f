//! Runs lines of shell with the command on the path. On Windows, Git provides `sh`.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

/// `NUMLIFT_FOLDER` names a folder with another `numlift`, such as a script that starts Wine.
pub fn run(folder: &Path, line: &str) -> Output {
    let built = Path::new(env!("CARGO_BIN_EXE_numlift")).parent().unwrap();
    let first = env::var_os("NUMLIFT_FOLDER").map_or(built.into(), PathBuf::from);
    let path = env::join_paths([first].into_iter().chain(env::split_paths(&env::var_os("PATH").unwrap())));
    let mut shell = Command::new("sh");
    // As an argument, the line would pass through the quoting of Windows, which `sh` reads differently.
    shell.args(["-c", r#"eval "$LINE""#]).env("LINE", line);
    shell.env("PATH", path.unwrap()).env("LC_ALL", "C").env_remove("CLICOLOR_FORCE");
    shell.current_dir(folder).output().unwrap()
}
