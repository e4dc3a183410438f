//! A batch kernel, with the strides that it is called with.

use std::sync::Arc;

use super::kernel::Kernel;
use super::stage::Stage;
use crate::array::ElementType;
use crate::codegen::abi::{LANES, Loops, PortStrides, STEPS};
use crate::codegen::kernel::key::{Access, FOLD_PORTS, Field, KernelKey};
use crate::costs::bits::LEAF_STEPS;
use crate::error::Result;

/// The elements in a record, whose numbers are counted in a byte. A longer one is read as several.
const MOST_RECORD_PORTS: usize = 64;

/// How a port's rows lie in memory.
#[derive(Clone, Copy)]
pub(crate) struct PortLayout {
    /// `None` for a counter.
    pub element: Option<ElementType>,
    pub strides: PortStrides,
    /// In every row, it stands right after the port before it.
    pub is_adjacent: bool,
    pub is_in_place: bool,
}

impl PortLayout {
    pub fn new(element: ElementType, strides: PortStrides) -> Self {
        Self { element: Some(element), strides, is_adjacent: false, is_in_place: false }
    }

    /// The last ports of a fold that has one leaf, and so no levels, with so many bytes from one line's results to
    /// the next.
    pub fn of_one_leaf(line_stride: isize) -> [Self; FOLD_PORTS] {
        [[0; 3], [line_stride, 0, 8]].map(|strides| Self::new(ElementType::Float64, strides))
    }
}

pub(crate) struct Launch {
    pub stage: Arc<Stage>,
    pub key: KernelKey,
    pub ports: Vec<PortLayout>,
    pub strides: Vec<PortStrides>,
    /// None if the stage runs row by row, or in a kernel with others.
    pub kernel: Option<Arc<Kernel>>,
}

impl Launch {
    /// `key` has all but the ports.
    pub fn new(stage: &Arc<Stage>, ports: &[PortLayout], key: KernelKey) -> Result<Self> {
        let mut launch = Self::without_kernel(stage, ports, key);
        launch.compile().map(|()| launch)
    }

    /// For one that may come to share a kernel. Otherwise it must `compile`.
    pub fn without_kernel(stage: &Arc<Stage>, ports: &[PortLayout], key: KernelKey) -> Self {
        let (key, strides) = (with_ports(key, ports), ports.iter().map(|port| port.strides).collect());
        Self { stage: stage.clone(), key, ports: ports.to_vec(), strides, kernel: None }
    }

    pub fn compile(&mut self) -> Result<()> {
        if !self.stage.runs_row_by_row() {
            self.kernel = Some(self.stage.batch_kernel(&self.key)?.clone());
        }
        Ok(())
    }

    /// The kernel for a slightly different key.
    pub fn variant(&self, change: impl FnOnce(&mut KernelKey)) -> Result<&Kernel> {
        let mut key = self.key.clone();
        change(&mut key);
        self.stage.batch_kernel(&key).map(|kernel| &**kernel)
    }

    /// What one of its kernels needs to run so many lines, steps and lanes. With strands, those are the lanes.
    #[inline(always)]
    pub fn loops(&self, kernel: &Kernel, lens: [usize; 3], addresses: &[usize]) -> Loops {
        debug_assert_eq!(addresses.len(), self.strides.len());
        self.loops_in_groups(kernel.group, lens, addresses.as_ptr())
    }

    #[inline(always)]
    pub fn loops_in_groups(
        &self,
        group: usize,
        [lines, steps, lanes]: [usize; 3],
        addresses: *const usize,
    ) -> Loops {
        let strands = self.key.strands.unwrap_or(1);
        let (lanes, whole_steps) = (if strands > 1 { strands } else { lanes }, steps & !(strands - 1));
        debug_assert!(lines > 0 && whole_steps > 0 && lanes > 0);
        debug_assert!(lines == 1 || self.key.has_lines);
        debug_assert!(whole_steps <= LEAF_STEPS * strands || self.key.has_leaves);
        let is_short = self.key.largest_group < group;
        assert!(if is_short { lanes <= group } else { lanes >= group }, "the lanes do not suit the kernel");
        Loops {
            addresses,
            strides: self.strides.as_ptr(),
            lines,
            last_group: lanes - if is_short { 1 } else { group },
            steps,
            whole_steps,
            last_opened: ((steps - 1) & (strands - 1)) + 1,
            ..Loops::default()
        }
    }
}

pub(crate) fn with_ports(mut key: KernelKey, ports: &[PortLayout]) -> KernelKey {
    let runs = ports.chunk_by(|_, next| next.is_adjacent);
    runs.flat_map(|run| run.chunks(MOST_RECORD_PORTS)).for_each(|record| add_record(&mut key, record));
    if key.strands.is_some() {
        key.ports.iter_mut().rev().take(FOLD_PORTS).for_each(|port| port.steps = false);
    }
    key
}

fn add_record(key: &mut KernelKey, record: &[PortLayout]) {
    let (leader, stride) = (key.ports.len() as u32, record[0].strides[LANES]);
    let size = record[0].element.map_or(1, ElementType::size);
    let parts = 1 + usize::from(record[0].element.is_some_and(ElementType::is_complex));
    let known = [0, size, size * record.len()].into_iter().find(|&known| known as isize == stride);
    let numbers = (parts * record.len()) as u8;
    let has_fields = numbers > 1 && stride != 0 && stride != size as isize;
    key.ports.extend(record.iter().enumerate().map(|(position, port)| Access {
        element: port.element,
        lane_stride: known.map(|known| known as u16),
        steps: key.strands.is_some() && port.strides[STEPS] != 0,
        field: has_fields.then_some(Field { leader, first: (position * parts) as u8, numbers }),
        is_in_place: port.is_in_place,
    }));
}
