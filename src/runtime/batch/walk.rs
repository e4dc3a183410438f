//! Plans a run: its grid, its tiles, and for each pass a sweep.

use std::sync::Mutex;

use smallvec::{SmallVec, smallvec};

use super::arrays::{Array, Arrays};
use super::columns::misfit;
use super::cursor::Backing;
use super::reduce::WIDEST_GROUP;
use super::sweep::{Job, Nest, Operand, Sweep};
use crate::array::ElementType;
use crate::array::grid::{Grid, memory_order};
use crate::array::nest::{MapNest, ReduceNest, STRANDS, lane_cost, largest_group};
use crate::array::shape::{AxisSet, Shape, Strides, all_axes, axes_of, has_axis, packed_strides};
use crate::codegen::abi::{CACHE_LINE, Traffic};
use crate::codegen::ports::own_element;
use crate::error::Result;
use crate::graph::split_reductions::{Destination, Product};
use crate::runtime::call::plans::{StagedPass, StagedPasses};
use crate::runtime::call::scratch::{Aligned, refused};
use crate::runtime::code::stage::Role;
use crate::runtime::reduce::partial::Partial;

/// More than most processors keep in their caches.
const CACHE_BYTES: usize = 48 << 20;
/// About the rows of a tile that several passes read. They stay in the second cache.
const TILE_ROWS: usize = 1 << 13;
/// About the most elements that a tile has in one temporary.
const TILE_RESULTS: usize = 1 << 11;
/// The narrowest tile along an axis that is dense in memory, so that runs are long enough to prefetch.
const WIDE_TILE: usize = 512;

/// What is to be done with a pass, where the data comes in parts.
#[derive(Clone, Copy)]
pub(super) enum Duty<'a> {
    Skip,
    Run,
    /// Run it, and leave its results unfinished here, in C order.
    Keep(&'a Mutex<Partial>),
    /// Its temporaries are these, one after another, each in C order.
    Given(&'a [f64]),
}

#[derive(Clone, Copy)]
pub(super) struct Tiling {
    pub axis: usize,
    /// The most that a tile has of the axis, and the least that is worth one.
    pub len: usize,
    pub granule: usize,
    /// The words of one tile's temporaries.
    pub words: usize,
}

pub(super) struct Walk<'a> {
    pub job: &'a Job<'a>,
    pub passes: &'a StagedPasses,
    pub grid: Grid,
    pub sweeps: SmallVec<[Sweep<'a>; 1]>,
    pub temporaries: Vec<Operand>,
    pub tiling: Option<Tiling>,
    arrays: &'a Arrays<'a>,
    /// One for each pass, or none if all are to run.
    duties: &'a [Duty<'a>],
}

/// A count over the whole shape: its value at the data's first row, and its stride along each axis.
struct Counter {
    first: usize,
    strides: Strides,
}

impl Counter {
    #[inline]
    fn new(arrays: &Arrays<'_>, axes: impl DoubleEndedIterator<Item = usize>) -> Self {
        let strides = packed_strides(arrays.whole(), axes, 1);
        Self {
            first: (0..strides.len()).map(|axis| arrays.origin(axis) * strides[axis] as usize).sum(),
            strides,
        }
    }
}

impl<'a> Walk<'a> {
    #[inline]
    pub fn new(
        job: &'a Job<'a>,
        arrays: &'a Arrays<'a>,
        passes: &'a StagedPasses,
        duties: &'a [Duty<'a>],
    ) -> Self {
        let grid = grid_for(job, arrays, passes, !duties.is_empty());
        Self {
            job,
            passes,
            grid,
            sweeps: SmallVec::new(),
            temporaries: Vec::new(),
            tiling: None,
            arrays,
            duties,
        }
    }

    pub fn duty(&self, pass: usize) -> Duty<'a> {
        self.duties.get(pass).copied().unwrap_or(Duty::Run)
    }

    /// `first_number` is that of row 0 in draws. The temporaries that no tile holds go in `memory`.
    #[inline]
    pub fn plan(&mut self, first_number: u64, memory: Option<&'a mut Aligned>) -> Result<()> {
        let numbers =
            self.counter(&Counter::new(self.arrays, self.arrays.numbering(self.job.engine).into_iter()));
        // For each temporary, the grid axis along which it is dense.
        let mut dense_axes: SmallVec<[usize; 8]> = smallvec![0; self.passes.temporaries.len()];
        for (position, pass) in self.passes.list.iter().enumerate() {
            let dense_axis = match self.duty(position) {
                Duty::Skip => continue,
                Duty::Given(_) => self.grid.axes(pass.domain.kept()).last().copied().unwrap_or(0),
                Duty::Run | Duty::Keep(_) => {
                    self.add_sweep(position, &numbers, first_number, &dense_axes)?;
                    match &self.sweeps[self.sweeps.len() - 1].nest {
                        Nest::Map(nest) => nest.lanes,
                        Nest::Reduce(nest, _) => nest.kept,
                    }
                }
            };
            self.temporaries_of(pass).for_each(|temporary| dense_axes[temporary] = dense_axis);
        }
        if let Some(memory) = memory {
            self.tiling = self.choose_tiling();
            self.place_temporaries(&dense_axes, memory)?;
        }
        Ok(())
    }

    fn temporaries_of(&self, pass: &'a StagedPass) -> impl Iterator<Item = usize> + use<'a> {
        pass.product.temporaries()
    }

    /// Plans a pass, with stand-ins for its temporaries until those have their places.
    #[inline]
    fn add_sweep(
        &mut self,
        position: usize,
        numbers: &Operand,
        first_number: u64,
        dense_axes: &[usize],
    ) -> Result<()> {
        let pass = &self.passes.list[position];
        let (stage, domain, lens) = (&*pass.code, pass.domain, &self.grid.lens);
        let mut operands = SmallVec::<[Operand; 6]>::new();
        let mut bytes = 0_usize;
        for port in &stage.ports {
            let mut over = |array: &Array| {
                bytes = bytes.saturating_add(array.strided.extent().len());
                self.operand(array)
            };
            operands.push(match (port.role, &pass.product) {
                (Role::Input(input), _) => match self.arrays.input(input) {
                    Some(array) => over(array),
                    None => return Err(misfit("input", &stage.inputs[input].name, "has no data")),
                },
                (Role::Position(_), _) => self.counter(&Counter::new(self.arrays, axes_of(domain.reduced))),
                (Role::Temporary(_, temporary), _) => self.stand_in(temporary, dense_axes[temporary]),
                (Role::Numbers, _) => Operand {
                    address: numbers.address.wrapping_add(first_number as usize),
                    ..numbers.clone()
                },
                (Role::Output(_), Product::Reductions(_)) => break,
                (Role::Output(output), Product::Values(destinations)) => match destinations[output] {
                    Destination::Output(output) => over(&self.arrays.outputs[output]),
                    Destination::Temporary(temporary) => self.stand_in(temporary, 0),
                },
            });
        }
        let traffic = if bytes >= CACHE_BYTES { Traffic::Distant } else { Traffic::Cached };
        let (nest, largest_group, prefetch) = match &pass.product {
            Product::Values(_) => {
                let has_writer = operands.iter().any(|operand| matches!(operand.backing, Backing::Writer(_)));
                let nest = MapNest::new(lens, &self.grid.axes(domain.axes), stage.is_impure || has_writer);
                let group = if lens[nest.lines] > 1 { largest_group(lens[nest.lanes]) } else { usize::MAX };
                (Nest::Map(nest), group, 0)
            }
            Product::Reductions(reducers) => {
                let row_cost = |axis: usize| {
                    let load = |operand: &Operand| match operand.backing {
                        Backing::Reader(_) => {
                            lane_cost(operand.strides[axis].saturating_mul(1 << 12), 1 << 12)
                        }
                        Backing::Counter => lane_cost(operand.strides[axis], 1),
                        _ => lane_cost(operand.strides[axis], operand.element.size()),
                    };
                    (stage.cost + reducers.len()) as f64 / 2.0 + operands.iter().map(load).sum::<f64>()
                };
                let nest = ReduceNest::new(
                    lens,
                    &self.grid.axes(domain.kept()),
                    &self.grid.axes(domain.reduced),
                    row_cost,
                );
                let (group, prefetch) = match nest.has_strands {
                    true => (STRANDS, if traffic == Traffic::Distant { 1024 } else { 0 }),
                    false => (largest_group(lens[nest.kept]).min(WIDEST_GROUP), 0),
                };
                (Nest::Reduce(nest, reducers), group, prefetch)
            }
        };
        let all = all_axes(self.arrays.shape.len());
        let (names_rows, numbers) = (domain.axes & all == all, numbers.clone());
        self.sweeps.push(Sweep {
            pass: position,
            stage,
            operands,
            numbers,
            names_rows,
            nest,
            largest_group,
            traffic,
            prefetch,
        });
        Ok(())
    }

    /// Strides along the grid, from those along the shape. `unit` is the one along its unit axis.
    #[inline]
    pub fn on_grid(&self, stride: impl Fn(usize) -> isize, unit: isize) -> Strides {
        let mut strides = Strides::new();
        self.grid.sources.iter().for_each(|&axis| strides.push(stride(axis)));
        strides.push(unit);
        strides
    }

    /// A single row counts as dense, so that it needs no kernel of its own.
    #[inline]
    fn operand(&self, Array { strided, backing, .. }: &Array) -> Operand {
        let is_by_row = matches!(backing, Backing::Reader(_) | Backing::Writer(_));
        let unit = if is_by_row { 1 } else { strided.element.size() as isize };
        let strides = self.on_grid(|axis| strided.stride_along(axis, self.arrays.shape.len()), unit);
        Operand {
            address: strided.address,
            strides,
            element: strided.element,
            backing: *backing,
            is_in_tile: false,
        }
    }

    #[inline]
    fn counter(&self, Counter { first, strides }: &Counter) -> Operand {
        let strides = self.on_grid(|axis| strides[axis], 1);
        Operand {
            address: *first,
            strides,
            element: ElementType::Int64,
            backing: Backing::Counter,
            is_in_tile: false,
        }
    }

    /// It tells only along which axes a temporary is dense, and along which it stands still.
    fn stand_in(&self, temporary: usize, dense_axis: usize) -> Operand {
        let (axes, element) = (
            self.passes.temporaries[temporary].axes,
            own_element(self.passes.temporaries[temporary].kind, false),
        );
        let mut strides = self.on_grid(|axis| if has_axis(axes, axis) { isize::MAX } else { 0 }, 0);
        strides[dense_axis] = strides[dense_axis].min(element.size() as isize);
        Operand { address: 0, strides, element, backing: Backing::Memory, is_in_tile: false }
    }

    /// Tiles run along the slowest axis that no pass reduces. So every pass can finish with a tile
    /// while it is in the caches, and temporaries need room for only one.
    fn choose_tiling(&self) -> Option<Tiling> {
        let (list, lens) = (&self.passes.list, &self.grid.lens);
        if !self.duties.is_empty() || list.iter().any(|pass| pass.code.is_impure) || lens.contains(&0) {
            return None;
        }
        let reduced = list.iter().fold(0, |union, pass| union | pass.domain.reduced);
        let axis = *self.grid.axes(!reduced).first()?;
        let across = |axes: AxisSet| match has_axis(axes, self.grid.sources[axis]) {
            true => self.grid.axes(axes).iter().map(|&own| lens[own]).product::<usize>() / lens[axis],
            false => 0,
        };
        let results = self
            .passes
            .temporaries
            .iter()
            .map(|temporary| across(temporary.axes))
            .max()
            .filter(|&most| most > 0)?;
        let rows = list.iter().map(|pass| across(pass.domain.axes)).max()?;
        let rereads = list.iter().filter(|pass| across(pass.domain.axes) == rows).count() > 1;
        let granule_of = |sweep: &Sweep<'_>| match &sweep.nest {
            Nest::Reduce(nest, _) if nest.lanes() == axis => {
                let is_matrix = |operand: &Operand| {
                    operand.strides[axis] == operand.element.size() as isize
                        && operand.strides[nest.reduced] != 0
                };
                if sweep.operands.iter().any(is_matrix) { WIDE_TILE } else { WIDEST_GROUP }
            }
            Nest::Map(nest) if nest.lanes == axis && across(list[sweep.pass].domain.axes) > 1 => WIDEST_GROUP,
            _ => 1,
        };
        let granule = self.sweeps.iter().map(granule_of).max()?;
        let len = (TILE_RESULTS / results).min(if rereads { TILE_ROWS / rows } else { usize::MAX });
        Some(Tiling { axis, len: len.max(1).next_multiple_of(granule), granule, words: 0 })
    }

    fn place_temporaries(&mut self, dense_axes: &[usize], memory: &mut Aligned) -> Result<()> {
        let (mut lens, mut words) = (self.grid.lens.clone(), [0_usize; 2]);
        if let Some(Tiling { axis, len, .. }) = self.tiling {
            lens[axis] = lens[axis].min(len);
        }
        self.temporaries = (0..dense_axes.len()).map(|temporary| self.stand_in(temporary, 0)).collect();
        let mut own = SmallVec::<[usize; 8]>::new();
        for (position, pass) in self.passes.list.iter().enumerate() {
            let (mut axes, duty) = (self.grid.axes(pass.domain.kept()), self.duty(position));
            let count: usize = axes.iter().map(|&axis| lens[axis]).product();
            for (order, temporary) in self.temporaries_of(pass).enumerate() {
                let size = self.temporaries[temporary].element.size();
                let (address, strides, is_in_tile) = match duty {
                    Duty::Skip => continue,
                    Duty::Given(values) => {
                        let address = values[order * count..][..count].as_ptr().expose_provenance();
                        (address, self.strides_in_c_order(pass.domain.kept(), size), false)
                    }
                    Duty::Keep(_) => continue,
                    Duty::Run => {
                        axes.sort_by_key(|&axis| axis == dense_axes[temporary]);
                        let is_in_tile = self.tiling.is_some_and(|tiling| axes.contains(&tiling.axis));
                        let next = &mut words[usize::from(is_in_tile)];
                        let first = std::mem::replace(
                            next,
                            next.saturating_add(count.next_multiple_of(CACHE_LINE / 8)),
                        );
                        own.extend((!is_in_tile).then_some(temporary));
                        (first.wrapping_mul(8), packed_strides(&lens, axes.iter().copied(), size), is_in_tile)
                    }
                };
                self.temporaries[temporary] =
                    Operand { address, strides, is_in_tile, ..self.temporaries[temporary].clone() };
            }
        }
        if words[1] > isize::MAX as usize / 8 {
            return Err(refused(words[1]));
        }
        let start = memory.get(words[0])?.as_mut_ptr().expose_provenance();
        own.iter().for_each(|&temporary| self.temporaries[temporary].address += start);
        self.tiling = self.tiling.map(|tiling| Tiling { words: words[1], ..tiling });
        for sweep in &mut self.sweeps {
            for (port, operand) in sweep.stage.ports.iter().zip(&mut sweep.operands) {
                match (port.role, &self.passes.list[sweep.pass].product) {
                    (Role::Temporary(_, temporary), _) => operand.clone_from(&self.temporaries[temporary]),
                    (Role::Output(output), Product::Values(destinations)) => {
                        if let Destination::Temporary(temporary) = destinations[output] {
                            operand.clone_from(&self.temporaries[temporary]);
                            operand.strides[self.grid.sources.len()] = operand.element.size() as isize;
                        }
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// The strides along the grid of an array that has just these axes.
    pub fn strides_in_c_order(&self, axes: AxisSet, size: usize) -> Strides {
        let strides = packed_strides(&self.arrays.shape, axes_of(axes), size);
        self.on_grid(|axis| strides[axis], 0)
    }
}

/// Two axes merge if every array and counter steps through them as one, and each pass treats them alike.
#[inline]
fn grid_for(job: &Job<'_>, arrays: &Arrays<'_>, passes: &StagedPasses, is_in_parts: bool) -> Grid {
    let (shape, ndim) = (&arrays.shape, arrays.shape.len());
    if shape.iter().filter(|&&len| len != 1).count() < 2 {
        return Grid::new(shape, &(0..ndim).collect::<Shape>(), |_, _| false);
    }
    let all = || arrays.inputs.iter().chain(&arrays.outputs).map(|array| &array.strided);
    let order = match passes.list.iter().any(|pass| pass.code.is_impure) {
        true => arrays.numbering(job.engine),
        // The order of a sum must not depend on where its result goes.
        false => memory_order(
            ndim,
            all().take(
                arrays.inputs.len() + if job.engine.plans.has_reductions() { 0 } else { usize::MAX / 2 },
            ),
        ),
    };
    let mut counts = SmallVec::<[Strides; 2]>::new();
    if passes.list.iter().any(|pass| pass.code.draws || pass.code.can_fail) {
        counts.push(Counter::new(arrays, arrays.numbering(job.engine).into_iter()).strides);
    }
    for pass in &passes.list {
        if pass.code.ports.iter().any(|port| matches!(port.role, Role::Position(_))) {
            counts.push(Counter::new(arrays, axes_of(pass.domain.reduced)).strides);
        }
        if is_in_parts && pass.domain.reduced != 0 {
            counts.push(packed_strides(shape, axes_of(pass.domain.kept()), 1));
        }
    }
    Grid::new(shape, &order, |outer, inner| {
        let continues =
            |[outer, inner]: [isize; 2], len: usize| inner.checked_mul(len as isize) == Some(outer);
        let is_alike = |set: AxisSet| has_axis(set, outer) == has_axis(set, inner);
        passes.list.iter().all(|pass| is_alike(pass.domain.axes) && is_alike(pass.domain.reduced))
            && all().all(|array| {
                continues([outer, inner].map(|axis| array.stride_along(axis, ndim)), shape[inner])
            })
            && counts.iter().all(|strides| continues([strides[outer], strides[inner]], shape[inner]))
    })
}
