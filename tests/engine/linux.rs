//! Forks, and Linux's controls on executable memory. QEMU, which runs the tests for AArch64, stands in their way.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::panic::AssertUnwindSafe;
use std::process::Command;
use std::sync::Barrier;

use numlift::{Backend, ErrorKind, Handle, HostObject, Program};

use crate::{on_each_backend, skipped};

#[test]
fn no_page_is_writable_and_executable() {
    let programs: Vec<Program> = on_each_backend(Program::builder("sin(x)")).collect();
    programs.iter().for_each(|program| assert_eq!(program.map(&[&[0.0]]).unwrap(), [0.0]));
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    assert!(!maps.contains(" rwx"), "{maps}");
}

#[test]
fn a_refusal_of_executable_memory_is_a_clear_error() {
    const NAME: &str = "linux::a_refusal_of_executable_memory_is_a_clear_error";
    // The refusal cannot be undone, so it happens in a process of its own.
    if std::env::var_os("NUMLIFT_REFUSE").is_none() {
        let status = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", NAME])
            .env("NUMLIFT_REFUSE", "1")
            .stdout(std::process::Stdio::null())
            .status();
        return assert!(status.unwrap().success());
    }
    // SAFETY: it only forbids this process to make memory executable.
    if unsafe { libc::prctl(libc::PR_SET_MDWE, libc::PR_MDWE_REFUSE_EXEC_GAIN as u64, 0_u64, 0_u64, 0_u64) }
        != 0
    {
        return skipped("the refusal of executable memory, which needs Linux 6.3");
    }
    for program in on_each_backend(Program::builder("x + 1")) {
        for outcome in [program.eval(&[1.0]), program.map(&[&[1.0]]).map(|results| results[0])] {
            match outcome {
                Ok(value) => assert_eq!((program.backend(), value), (Backend::Interpreter, 2.0)),
                Err(error) => assert!(
                    error.kind() == ErrorKind::Unsupported && error.message().contains("executable memory"),
                    "{error}"
                ),
            }
        }
    }
}

/// What `action` gives in the child of a fork.
fn in_child(action: impl FnOnce() -> f64) -> u64 {
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    // SAFETY: the child leaves by `_exit`, and glibc's allocator works after a fork.
    let child = unsafe { libc::fork() };
    if child == 0 {
        let value = std::panic::catch_unwind(AssertUnwindSafe(action));
        _ = value.map(|value| writer.write_all(&value.to_le_bytes()));
        // SAFETY: it ends the child, without running the parent's destructors.
        unsafe { libc::_exit(0) };
    }
    drop(writer);
    let mut bytes = [0; 8];
    reader.read_exact(&mut bytes).unwrap();
    // SAFETY: the child is ours, and its status is not asked for.
    unsafe { libc::waitpid(child, std::ptr::null_mut(), 0) };
    u64::from_le_bytes(bytes)
}

#[test]
fn forked_children_draw_alike_only_from_a_given_seed() {
    let (unseeded, seeded) = (Program::builder("random() + x"), Program::builder("random() + x").seed(1));
    let inherited = [&unseeded, &seeded].map(|builder| builder.clone().threads(1).build().unwrap());
    // No child may find the compiler's own start half done by another test.
    inherited.iter().for_each(|program| _ = (program.eval(&[0.0]), program.map(&[&[0.0]])));
    let distinct = |draw: &dyn Fn() -> f64| (0..3).map(|_| in_child(draw)).collect::<HashSet<u64>>().len();
    for ((builder, inherited), expected) in [unseeded, seeded].iter().zip(&inherited).zip([3, 1]) {
        assert_eq!(distinct(&|| builder.clone().build().unwrap().eval(&[0.0]).unwrap()), expected);
        assert_eq!(distinct(&|| inherited.eval(&[0.0]).unwrap()), expected);
        assert_eq!(distinct(&|| inherited.map(&[&[0.0]]).unwrap()[0]), expected);
    }
}

#[test]
fn a_handle_that_was_in_use_at_a_fork_is_an_error_in_the_child() {
    struct Thing;
    impl HostObject for Thing {}
    let (held, free, meeting) = (Handle::new(Thing), Handle::new(Thing), Barrier::new(2));
    let is_usable = |handle: &Handle| {
        // SAFETY: it only ends this child, should it hang.
        unsafe { libc::alarm(20) };
        f64::from(handle.with(|_: &mut Thing| ()).is_ok())
    };
    let outcomes = std::thread::scope(|scope| {
        scope.spawn(|| held.with(|_: &mut Thing| [meeting.wait(), meeting.wait()]).unwrap());
        meeting.wait();
        let outcomes = std::panic::catch_unwind(AssertUnwindSafe(|| {
            [&held, &free].map(|handle| f64::from_bits(in_child(|| is_usable(handle))))
        }));
        meeting.wait();
        outcomes
    });
    assert_eq!(outcomes.unwrap(), [0.0, 1.0]);
}
