//! Windows' calling convention has a function keep more registers, and its stacks grow one page at a time.

use std::arch::asm;

use numlift::Program;

use crate::on_each_backend;

/// Calls `function(x)` with marks in XMM6 to XMM15, RSI, RDI and R12 to R15, and checks that they are still there.
fn call_with_marks(function: *const (), x: f64) -> f64 {
    let marks: [u64; 26] = std::array::from_fn(|k| 0x0123_4567_89ab_cdef_u64.rotate_left(k as u32));
    let (mut kept, mut result) = (marks, x);
    // SAFETY: `function` takes and gives a double. RBX is put back, and the stack is aligned at the call.
    unsafe {
        asm!(
            "push rbx", "sub rsp, 40", "mov rbx, rdx",
            ".irp k, 6,7,8,9,10,11,12,13,14,15", "movups xmm\\k, [rbx + 16*(\\k - 6)]", ".endr",
            ".irp k, 12,13,14,15", "mov r\\k, [rbx + 160 + 8*(\\k - 12)]", ".endr",
            "mov rsi, [rbx + 192]", "mov rdi, [rbx + 200]",
            "call rax",
            ".irp k, 6,7,8,9,10,11,12,13,14,15", "movups [rbx + 16*(\\k - 6)], xmm\\k", ".endr",
            ".irp k, 12,13,14,15", "mov [rbx + 160 + 8*(\\k - 12)], r\\k", ".endr",
            "mov [rbx + 192], rsi", "mov [rbx + 200], rdi",
            "add rsp, 40", "pop rbx",
            in("rax") function, in("rdx") kept.as_mut_ptr(), inout("xmm0") result,
            out("r12") _, out("r13") _, out("r14") _, out("r15") _,
            clobber_abi("sysv64"),
        );
    }
    assert_eq!(kept, marks);
    result
}

/// Every quotient is needed again after their sum, so they all wait in registers or on the stack. The huge angle
/// makes the kernel call out.
fn crowded(terms: usize) -> (String, impl Fn(f64) -> f64) {
    let each =
        |term: &dyn Fn(usize) -> String, between| (1..=terms).map(term).collect::<Vec<_>>().join(between);
    let source = format!(
        "{}; s = {}; {}",
        each(&|k| format!("v{k} = x/{k}"), "; "),
        each(&|k| format!("v{k}"), " + "),
        each(&|k| format!("abs(s - v{k})"), " + ") + " + sin(1e22*x)",
    );
    (source, move |x| {
        let values = (1..=terms).map(|k| x / k as f64);
        let sum: f64 = values.clone().sum();
        values.map(|value| (sum - value).abs()).sum::<f64>() + libm::sin(1e22 * x)
    })
}

fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-12 * expected.abs(), "{found} is not {expected}");
}

#[test]
fn kernels_keep_the_callers_registers() {
    thread_local!(static PROGRAM: std::cell::RefCell<Option<Program>> = const { std::cell::RefCell::new(None) });
    extern "C" fn in_a_batch(x: f64) -> f64 {
        PROGRAM.with_borrow(|program| program.as_ref().unwrap().map(&[&[x; 100]]).unwrap()[99])
    }
    let (source, plain) = crowded(40);
    for program in on_each_backend(Program::builder(source).threads(1)) {
        let native = program.native_function().unwrap();
        PROGRAM.set(Some(program));
        for function in [native.as_ptr().cast(), in_a_batch as *const ()] {
            assert_close(call_with_marks(function, 3.0), plain(3.0));
        }
    }
}

#[test]
fn a_frame_of_many_pages_runs_on_a_stack_that_has_not_grown_yet() {
    let (source, plain) = crowded(3000);
    for program in on_each_backend(Program::builder(source).threads(1)) {
        let run = || [program.eval(&[3.0]).unwrap(), program.map(&[&[3.0; 100]]).unwrap()[99]];
        // Compiling would grow the new thread's stack.
        run();
        for found in std::thread::scope(|scope| scope.spawn(run).join().unwrap()) {
            assert_close(found, plain(3.0));
        }
    }
}
