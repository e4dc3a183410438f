//! Plans a run: its grid, its tiles, and for each pass a sweep. A plan holds no address of the
//! caller's, so it serves any data of the same layout.

use smallvec::{SmallVec, smallvec};

use super::arrays::{Array, Arrays};
use super::columns::misfit;
use super::cursor::Backing;
use super::map::period;
use super::reduce::WIDEST_GROUP;
use super::sweep::{Base, Duty, Nest, Operand, Sweep};
use super::tiles::{Plan, Tiling};
use crate::array::ElementType;
use crate::array::grid::{Grid, memory_order};
use crate::array::nest::{MapNest, ReduceNest, STRANDS, lane_cost, largest_group};
use crate::array::shape::{AxisSet, Shape, Strides, all_axes, axes_of, has_axis, packed_strides};
use crate::codegen::abi::{CACHE_LINE, MOST_GROUP_ROWS, Traffic};
use crate::codegen::ports::own_element;
use crate::error::Result;
use crate::graph::split_reductions::{Destination, Product};
use crate::runtime::call::engine::Engine;
use crate::runtime::call::plans::{StagedPass, StagedPasses};
use crate::runtime::code::stage::Role;
use crate::runtime::fork::OnceBox;
use crate::runtime::reduce::partial::state_words;
use crate::shrink::shrunk;

/// More than most processors keep in their caches.
const CACHE_BYTES: usize = 48 << 20;
/// About the rows of a tile that several passes read. They stay in the second cache.
const TILE_ROWS: usize = 1 << 13;
/// About the most elements that a tile has in one temporary.
const TILE_RESULTS: usize = 1 << 11;
/// The narrowest tile along an axis that is dense in memory, so that runs are long enough to prefetch.
const WIDE_TILE: usize = 512;
/// Steps that cross lines hide the order of memory from the processor, so they ask for the next group's rows.
const NEXT_GROUP_BYTES: u16 = 256;
const FAR_AHEAD_BYTES: u16 = 1024;
/// A row of this cost, in the units of `Op::cost`, is quick even with no copies to overlap it.
const QUICK_ROW: usize = 128;

/// `duties` has one for each pass, or none if all are to run.
pub(super) fn plan(
    engine: &Engine,
    arrays: &Arrays<'_>,
    passes: &StagedPasses,
    duties: &[Duty<'_>],
) -> Result<Plan> {
    let numbering = arrays.numbering(engine);
    let grid = grid_for(engine, arrays, passes, &numbering, !duties.is_empty());
    let dense_axes = vec![0; passes.temporaries.len()];
    let mut planner = Planner { arrays, passes, duties, grid, numbering, sweeps: Vec::new(), dense_axes };
    for (position, pass) in passes.list.iter().enumerate() {
        let dense_axis = match planner.duty(position) {
            Duty::Skip => continue,
            Duty::Given(_) => planner.grid.axes(pass.domain.kept()).last().copied().unwrap_or(0),
            Duty::Run | Duty::Keep(_) => planner.add_sweep(position)?,
        };
        pass.product.temporaries().for_each(|temporary| planner.dense_axes[temporary] = dense_axis);
    }
    let mut tiling = planner.choose_tiling();
    let (temporaries, words) = planner.place_temporaries(&mut tiling);
    let Planner { grid, sweeps, numbering, .. } = planner;
    Ok(Plan { lens: grid.lens, sweeps, temporaries, words, tiling, whole: arrays.whole().into(), numbering })
}

struct Planner<'a> {
    arrays: &'a Arrays<'a>,
    passes: &'a StagedPasses,
    duties: &'a [Duty<'a>],
    grid: Grid,
    numbering: Shape,
    sweeps: Vec<Sweep>,
    /// For each temporary, the grid axis along which it is dense.
    dense_axes: Vec<usize>,
}

impl<'a> Planner<'a> {
    fn duty(&self, pass: usize) -> Duty<'a> {
        self.duties.get(pass).copied().unwrap_or(Duty::Run)
    }

    /// Plans a pass, with stand-ins for the temporaries until those have their places. Gives the
    /// axis along which it writes.
    fn add_sweep(&mut self, position: usize) -> Result<usize> {
        let pass = &self.passes.list[position];
        let (numbers, all) =
            (self.counter(self.numbering.iter().copied()), all_axes(self.arrays.shape.len()));
        let (operands, bytes) = self.operands(pass, &numbers)?;
        let traffic = if bytes >= shrunk(CACHE_BYTES, 8 << 10) { Traffic::Distant } else { Traffic::Cached };
        let (nest, largest_group) = match &pass.product {
            Product::Values(_) => self.map_nest(pass, &operands, &numbers),
            Product::Reductions(reducers) => {
                let nest = self.reduce_nest(pass, &operands, state_words(reducers));
                let group = if nest.has_strands {
                    STRANDS
                } else {
                    largest_group(self.grid.lens[nest.kept]).min(WIDEST_GROUP)
                };
                (Nest::Reduce(nest, reducers.clone()), group)
            }
        };
        let (dense_axis, prefetch) = match &nest {
            Nest::Map(nest) => (nest.lanes, 0),
            Nest::Reduce(nest, _) if !nest.has_strands => (nest.kept, NEXT_GROUP_BYTES),
            Nest::Reduce(nest, _) => {
                (nest.kept, if traffic == Traffic::Distant { FAR_AHEAD_BYTES } else { 0 })
            }
        };
        self.sweeps.push(Sweep {
            pass: position,
            stage: pass.code.clone(),
            names_rows: pass.domain.axes & all == all,
            is_tiled: false,
            kept_strides: self.strides_in_c_order(pass.domain.kept(), 1),
            operands,
            numbers,
            nest,
            largest_group,
            traffic,
            prefetch,
            direct: OnceBox::new(),
        });
        Ok(dense_axis)
    }

    /// Those of a pass, and the bytes that the caller's arrays among them span.
    fn operands(&self, pass: &StagedPass, numbers: &Operand) -> Result<(Vec<Operand>, usize)> {
        let (mut operands, mut bytes) = (Vec::new(), 0_usize);
        for port in &pass.code.ports {
            let mut over = |array: &Array| {
                bytes = bytes.saturating_add(array.strided.extent().len());
                self.operand(array)
            };
            operands.push(match (port.role, &pass.product) {
                (Role::Input(input), _) => match self.arrays.input(input) {
                    Some(array) => over(array),
                    None => return Err(misfit("input", &pass.code.inputs[input].name, "has no data")),
                },
                (Role::Position(_), _) => {
                    Operand { base: Base::FirstPosition, ..self.counter(axes_of(pass.domain.reduced)) }
                }
                (Role::Temporary(_, temporary), _) => self.stand_in(temporary),
                (Role::Numbers, _) => Operand { base: Base::FirstNumber, ..numbers.clone() },
                (Role::Output(_), Product::Reductions(_)) => break,
                (Role::Output(output), Product::Values(destinations)) => match destinations[output] {
                    Destination::Output(output) => over(&self.arrays.outputs[output]),
                    Destination::Temporary(temporary) => self.stand_in(temporary),
                },
            });
        }
        Ok((operands, bytes))
    }

    /// The nest, and the most rows that a group may have.
    fn map_nest(&self, pass: &StagedPass, operands: &[Operand], numbers: &Operand) -> (Nest, usize) {
        let (stage, lens, axes) = (&pass.code, &self.grid.lens, self.grid.axes(pass.domain.axes));
        let in_order = MapNest::new(lens, &axes, true);
        let has_stand_in = stage.ports.iter().zip(operands).any(|(port, operand)| {
            let is_own = matches!(operand.base, Base::Temporaries);
            is_own && (matches!(port.role, Role::Output(_)) || operand.strides[in_order.lines] != 0)
        });
        let counted = operands.iter().chain(stage.can_fail.then_some(numbers));
        if !has_stand_in && let Some(period) = period(&in_order, lens, counted) {
            return (Nest::Map(MapNest { period, ..in_order }), usize::MAX);
        }
        let has_writer = operands.iter().any(|operand| matches!(operand.backing, Backing::Writer(_)));
        let nest = MapNest::new(lens, &axes, stage.is_impure || has_writer);
        // To pad a short batch would take longer than its rows do.
        let is_short = lens[nest.lanes] < MOST_GROUP_ROWS && stage.cost <= QUICK_ROW && !stage.is_open_ended;
        let group =
            if lens[nest.lines] > 1 || is_short { largest_group(lens[nest.lanes]) } else { usize::MAX };
        (Nest::Map(nest), group)
    }

    fn reduce_nest(&self, pass: &StagedPass, operands: &[Operand], words: usize) -> ReduceNest {
        let row_cost = |axis: usize| {
            let load = |operand: &Operand| match (operand.backing, operand.strides[axis]) {
                (Backing::Reader(_), 2..) => lane_cost(isize::MAX, 1),
                (Backing::Reader(_) | Backing::Counter, stride) => lane_cost(stride, 1),
                (_, stride) => lane_cost(stride, operand.element.size()),
            };
            (pass.code.cost + words) as f64 / 2.0 + operands.iter().map(load).sum::<f64>()
        };
        let [kept, reduced] = [pass.domain.kept(), pass.domain.reduced].map(|set| self.grid.axes(set));
        ReduceNest::new(&self.grid.lens, &kept, &reduced, words, row_cost)
    }

    /// Strides along the grid, from those along the shape. `unit` is the one along its unit axis.
    fn on_grid(&self, stride: impl Fn(usize) -> isize, unit: isize) -> Strides {
        self.grid.sources.iter().map(|&axis| stride(axis)).chain([unit]).collect()
    }

    /// The strides along the grid of an array that has just these axes.
    fn strides_in_c_order(&self, axes: AxisSet, size: usize) -> Strides {
        let strides =
            packed_strides(&self.arrays.shape, axes_of(axes & all_axes(self.arrays.shape.len())), size);
        self.on_grid(|axis| strides[axis], 0)
    }

    /// A single row counts as dense, so that it needs no kernel of its own.
    fn operand(&self, &Array { base, offset, ref strided, backing, .. }: &Array) -> Operand {
        let is_by_row = matches!(backing, Backing::Reader(_) | Backing::Writer(_));
        let unit = if is_by_row { 1 } else { strided.element.size() as isize };
        let strides = self.on_grid(|axis| strided.stride_along(axis, self.arrays.shape.len()), unit);
        Operand { base: Base::Array(base), offset, strides, element: strided.element, backing }
    }

    /// It counts through the whole shape along these axes, of which the last runs fastest.
    fn counter(&self, axes: impl DoubleEndedIterator<Item = usize>) -> Operand {
        let strides = packed_strides(self.arrays.whole(), axes, 1);
        let offset = (0..strides.len()).map(|axis| self.arrays.origin(axis) * strides[axis] as usize).sum();
        let strides = self.on_grid(|axis| strides[axis], 1);
        Operand { base: Base::Zero, offset, strides, element: ElementType::Int64, backing: Backing::Counter }
    }

    /// It tells only along which axes a temporary is dense, and along which it stands still.
    fn stand_in(&self, temporary: usize) -> Operand {
        let (own, dense_axis) = (self.passes.temporaries[temporary], self.dense_axes[temporary]);
        let element = own_element(own.kind, false);
        let mut strides = self.on_grid(|axis| if has_axis(own.axes, axis) { isize::MAX } else { 0 }, 0);
        strides[dense_axis] = strides[dense_axis].min(element.size() as isize);
        Operand { base: Base::Temporaries, offset: 0, strides, element, backing: Backing::Memory }
    }

    /// Tiles run along the slowest axis that no pass reduces. So every pass can finish with a tile
    /// while it is in the caches, and temporaries need room for only one.
    fn choose_tiling(&mut self) -> Option<Tiling> {
        let (list, grid) = (&self.passes.list, &self.grid);
        if !self.duties.is_empty() || list.iter().any(|pass| pass.code.is_impure) || grid.lens.contains(&0) {
            return None;
        }
        let reduced = list.iter().fold(0, |union, pass| union | pass.domain.reduced);
        let axis = *grid.axes(!reduced).first()?;
        // The elements at one place of the tiles' axis, of an array with these axes.
        let across = |axes: AxisSet| match has_axis(axes, grid.sources[axis]) {
            true => grid.axes(axes).iter().map(|&own| grid.lens[own]).product::<usize>() / grid.lens[axis],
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
        let (mut granule, mut work, mut full_passes) = (1, 0_usize, 0);
        for sweep in &mut self.sweeps {
            let own_rows = across(list[sweep.pass].domain.axes);
            sweep.is_tiled = own_rows > 0;
            work = work.saturating_add(own_rows.saturating_mul(sweep.row_work()));
            full_passes += usize::from(own_rows == rows);
            granule = granule.max(match &sweep.nest {
                Nest::Reduce(nest, _) if nest.lanes() == axis => {
                    let is_dense =
                        |operand: &&Operand| operand.strides[axis] == operand.element.size() as isize;
                    let is_own = |operand: &Operand| matches!(operand.base, Base::Array(_));
                    let has_matrix = sweep
                        .operands
                        .iter()
                        .filter(is_dense)
                        .any(|it| is_own(it) && it.strides[nest.reduced] != 0);
                    if has_matrix { shrunk(WIDE_TILE, WIDEST_GROUP) } else { WIDEST_GROUP }
                }
                Nest::Map(nest) if nest.lanes == axis && own_rows > 1 => WIDEST_GROUP,
                _ => 1,
            });
        }
        let len = (shrunk(TILE_RESULTS, 1) / results).min(if full_passes > 1 {
            shrunk(TILE_ROWS, 1) / rows
        } else {
            usize::MAX
        });
        Some(Tiling { axis, len: len.max(1).next_multiple_of(granule), granule, words: 0, rows, work })
    }

    /// Gives each temporary its place, and the words that those outside the tiles need.
    fn place_temporaries(&mut self, tiling: &mut Option<Tiling>) -> (Vec<Operand>, usize) {
        let (mut lens, mut words) = (self.grid.lens.clone(), 0_usize);
        if let Some(Tiling { axis, len, .. }) = *tiling {
            lens[axis] = lens[axis].min(len);
        }
        let mut temporaries: Vec<Operand> =
            (0..self.dense_axes.len()).map(|temporary| self.stand_in(temporary)).collect();
        for (position, pass) in self.passes.list.iter().enumerate() {
            let mut axes = self.grid.axes(pass.domain.kept());
            let count: usize = axes.iter().map(|&axis| lens[axis]).product();
            for (order, temporary) in pass.product.temporaries().enumerate() {
                let operand = &mut temporaries[temporary];
                match self.duty(position) {
                    Duty::Skip | Duty::Keep(_) => {}
                    Duty::Given(values) => {
                        operand.base = Base::Zero;
                        operand.offset = values[order * count..][..count].as_ptr().expose_provenance();
                        operand.strides = self.strides_in_c_order(pass.domain.kept(), 8);
                    }
                    Duty::Run => {
                        let (base, next) = match tiling.as_mut().filter(|tiling| axes.contains(&tiling.axis))
                        {
                            Some(tiling) => (Base::Tile, &mut tiling.words),
                            None => (Base::Temporaries, &mut words),
                        };
                        axes.sort_by_key(|&axis| axis == self.dense_axes[temporary]);
                        (operand.base, operand.offset) = (base, next.wrapping_mul(8));
                        operand.strides = packed_strides(&lens, axes.iter().copied(), operand.element.size());
                        *next = next.saturating_add(count.next_multiple_of(CACHE_LINE / 8));
                    }
                }
            }
        }
        for sweep in &mut self.sweeps {
            for (port, operand) in sweep.stage.ports.iter().zip(&mut sweep.operands) {
                match (port.role, &self.passes.list[sweep.pass].product) {
                    (Role::Temporary(_, temporary), _) => operand.clone_from(&temporaries[temporary]),
                    (Role::Output(output), Product::Values(destinations)) => {
                        if let Destination::Temporary(temporary) = destinations[output] {
                            operand.clone_from(&temporaries[temporary]);
                            operand.strides[self.grid.sources.len()] = operand.element.size() as isize;
                        }
                    }
                    _ => {}
                }
            }
        }
        (temporaries, words)
    }
}

/// Two axes merge if every array and counter steps through them as one, and each pass treats them alike.
fn grid_for(
    engine: &Engine,
    arrays: &Arrays<'_>,
    passes: &StagedPasses,
    numbering: &[usize],
    is_in_parts: bool,
) -> Grid {
    let (shape, ndim) = (&arrays.shape, arrays.shape.len());
    let all = || arrays.inputs.iter().chain(&arrays.outputs).map(|array| &array.strided);
    // The order of a sum must not depend on where its result goes.
    let voters = if engine.plans.has_reductions() { arrays.inputs.len() } else { usize::MAX };
    let is_impure = passes.list.iter().any(|pass| pass.code.is_impure);
    let order = if is_impure { numbering.into() } else { memory_order(ndim, all().take(voters)) };

    let mut counts: SmallVec<[Strides; 2]> = smallvec![];
    if passes.list.iter().any(|pass| pass.code.draws || pass.code.can_fail) {
        counts.push(packed_strides(arrays.whole(), numbering.iter().copied(), 1));
    }
    for pass in &passes.list {
        if pass.code.ports.iter().any(|port| matches!(port.role, Role::Position(_))) {
            counts.push(packed_strides(arrays.whole(), axes_of(pass.domain.reduced), 1));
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
