//! Machine code as text.

use std::fmt;

use iced_x86::{Decoder, DecoderOptions, Formatter, IntelFormatter};

use super::MachineCode;

impl fmt::Display for MachineCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let code = &self.bytes[self.entry..];
        if !cfg!(target_arch = "x86_64") {
            return (0..)
                .step_by(16)
                .zip(code.chunks(16))
                .try_for_each(|(at, line)| writeln!(f, "{at:5x}  {line:02x?}"));
        }
        let mut formatter = IntelFormatter::new();
        let options = formatter.options_mut();
        options.set_space_after_operand_separator(true);
        options.set_branch_leading_zeros(false);
        options.set_uppercase_hex(false);
        options.set_hex_prefix("0x");
        options.set_hex_suffix("");
        let mut text = String::new();
        // Cranelift puts its constants after the code, so the listing ends where the first one is.
        let mut end = u64::MAX;
        for inst in Decoder::with_ip(64, code, self.entry as u64, DecoderOptions::NONE) {
            if inst.next_ip() > end || inst.is_invalid() {
                break;
            }
            if inst.is_ip_rel_memory_operand() && inst.ip_rel_memory_address() > inst.ip() {
                end = end.min(inst.ip_rel_memory_address());
            }
            text.clear();
            formatter.format(&inst, &mut text);
            writeln!(f, "{:5x}  {text}", inst.ip())?;
        }
        Ok(())
    }
}
