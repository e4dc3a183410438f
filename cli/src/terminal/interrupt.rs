//! Ctrl-C. It ends the command at once, with no draft left behind; at the prompt it ends only the entry.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fs, process};

use numlift::CancelToken;

use super::report;

/// The status of a process that SIGINT has ended, as shells report it.
const STATUS: i32 = 130;

struct Reaction {
    draft: Option<PathBuf>,
    token: Option<CancelToken>,
}

fn reaction() -> MutexGuard<'static, Reaction> {
    static REACTION: Mutex<Reaction> = Mutex::new(Reaction { draft: None, token: None });
    REACTION.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn install() {
    // Where no handler can be set, the system's own still ends the process.
    let _ = ctrlc::set_handler(|| {
        let reaction = reaction();
        if let Some(token) = &reaction.token {
            return token.cancel();
        }
        if let Some(draft) = &reaction.draft {
            let _ = fs::remove_file(draft);
        }
        crate::terminal::progress::clear();
        report::error(&anyhow::anyhow!("interrupted"));
        process::exit(STATUS);
    });
}

pub fn remove_on_interrupt(draft: &Path) {
    reaction().draft = Some(draft.into());
}

/// Holds Ctrl-C back until `action` is done.
pub fn uninterrupted<T>(action: impl FnOnce() -> T) -> T {
    let _held = reaction();
    action()
}

/// Lets Ctrl-C cancel `action` and nothing more.
pub fn cancellable<T>(action: impl FnOnce(&CancelToken) -> T) -> T {
    let token = CancelToken::new();
    reaction().token = Some(token.clone());
    let result = action(&token);
    reaction().token = None;
    result
}
