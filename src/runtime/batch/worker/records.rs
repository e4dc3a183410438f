//! Finds the strided inputs that lie side by side, such as the three coordinates of an unrolled axis or
//! the two parts of a complex value. A kernel loads them two words at a time.

use smallvec::SmallVec;

use crate::codegen::key::{Access, Field};
use crate::runtime::batch::cursor::Cursor;
use crate::runtime::batch::sweep::{Base, Operand};

const MOST_RECORD_WORDS: usize = 32;

/// Sets the `field` of each input port that is part of a record.
///
/// A sweep keeps its kernel for other addresses of the same layout, so a record never spans two of the
/// caller's arrays.
pub(super) fn find_records(inputs: &mut [Access], cursors: &[Cursor], operands: &[Operand]) {
    let mut strided: SmallVec<[(usize, usize, u16); 16]> = SmallVec::new();
    for (port, (access, operand)) in (0..=u16::MAX).zip(inputs.iter().zip(operands)) {
        if let Base::Array(array) = operand.base
            && access.is_strided()
        {
            strided.push((array, cursors[usize::from(port)].address, port));
        }
    }
    strided.sort_unstable();

    let cursor = |port: u16| &cursors[usize::from(port)];
    let words = |port: u16| cursor(port).element.size() / 8;
    let runs = strided.chunk_by(|&(array, address, port), &(next_array, next_address, next)| {
        (array, address.wrapping_add(8 * words(port))) == (next_array, next_address)
            && cursor(port).strides == cursor(next).strides
            && operands[usize::from(port)].strides == operands[usize::from(next)].strides
    });
    for record in runs.flat_map(|run| run.chunks(MOST_RECORD_WORDS / 2)) {
        let (_, start, leader) = record[0];
        let record_words = record.iter().map(|&(.., port)| words(port)).sum::<usize>() as u8;
        for &(_, address, port) in record.iter().filter(|_| record_words > 1) {
            let word = ((address - start) / 8) as u8;
            inputs[usize::from(port)].field = Some(Field { leader, word, record_words });
        }
    }
}
