//! Plans a run: which passes go through the data together, a tile at a time, and where their temporaries lie.
//!
//! Tiles are cut along axes that all their passes keep. So each pass can finish with a tile while it is in the
//! caches, and a temporary that stays among them needs room for only one tile. If they can all share a kernel, that
//! goes from tile to tile by itself, and the tiles are *bundles* that fit in the first cache.

use smallvec::smallvec;

use super::builder::{Builder, Planned};
use super::joins::{compiled, joinable};
use super::layout::Layout;
use super::loops::{LoopAxes, Prices};
use super::passes::{Nest, StagedPasses};
use super::pieces::{Levels, rows};
use super::space::Space;
use super::steps::{Base, Cut, CutAxis, Duty, Operand, Pace, Plan, Step};
use crate::array::shape::{AxisSet, Shape, Strides};
use crate::codegen::simd::elements::own_element;
use crate::costs::tuning::{
    BUNDLE_ROWS, CACHE_LINE_ROWS, CACHED_ROWS, FIRST_CHUNK_WORK, MOST_TILE_RESULTS, TILE_ROWS, TILE_WORDS,
};
use crate::error::Result;
use crate::graph::nest::passes::Destination;
use crate::runtime::data::aliasing::Alias;
use crate::runtime::data::bindings::{Binding, Bindings};
use crate::runtime::data::checks::misfit;
use crate::shrink::shrunk;

/// A plan, and the lengths of the data's first axis that it serves.
pub(crate) type Planning = (Plan, Option<std::ops::RangeInclusive<usize>>);

/// `duties` has one for each pass, or none if all are to run.
pub(crate) fn plan(
    nest: &Nest,
    bindings: &Bindings<'_>,
    layout: &Layout,
    passes: &StagedPasses,
    aliases: &[Alias],
    duties: &[Duty],
) -> Result<Planning> {
    let space = Space::new(layout, passes);
    let bounds = space.stretch.clone().map(|lens| [*lens.start(), *lens.end()]);
    let levels = Levels::new(space.lens_at(bounds.map(|it| it[0])), space.lens_at(bounds.map(|it| it[1])));
    let mut builder = Builder::new(nest, bindings, passes, aliases, &space, levels);

    let mut list = Vec::new();
    for (position, (pass, stage)) in passes.list.iter().enumerate() {
        let duty = duties.get(position).copied().unwrap_or(Duty::Run);
        if let Duty::Given(address, stride) = duty {
            for (word, &state) in pass.states.iter().enumerate() {
                builder.temporaries[state] = Some(builder.words_at(state, address + word * stride));
            }
        } else if duty != Duty::Skip {
            let is_missing = |&input: &usize| matches!(bindings.inputs()[input], Binding::Unbound);
            if let Some(input) = builder.inputs_of(stage).find(is_missing) {
                return Err(misfit("input", &nest.engine.inputs[input].name, "has no data"));
            }
            if space.grid.axes(pass.domain.axes).iter().all(|&axis| space.grid.lens[axis] > 0) {
                list.push(builder.choose_loops(position, duty));
            }
        }
    }
    let searched_tables = list.first().iter().flat_map(|it| it.stage.graph.searched_tables()).collect();
    let (groups, mut steps) = (group(list, &builder), Vec::new());
    let mut last_readers = vec![0; passes.temporaries.len()];
    for (position, group) in groups.iter().enumerate() {
        group
            .iter()
            .flat_map(|it| passes.temporaries_of(it.stage))
            .for_each(|read| last_readers[read] = position);
    }
    for (position, group) in groups.iter().enumerate() {
        if let [[compute], [copy]] =
            groups[position..].iter().take(3).map(Vec::as_slice).collect::<Vec<_>>()[..]
            && let Some(step) = builder.staggered(compute, copy)?
        {
            steps.push(step);
            break;
        }
        steps.extend(builder.tiles(group, &|temporary| last_readers[temporary] > position)?);
    }
    let steps = compiled(nest, steps, 0)?;
    let (lens, stretches) = (space.lens_at(bounds.map(|_| 1)), bounds.is_some());
    Ok((
        Plan { lens, stretches, words: builder.levels.words(), steps, searched_tables },
        space.stretch.clone(),
    ))
}

/// The axes that all of some passes keep.
fn free_axes(group: &[Planned<'_>]) -> AxisSet {
    group.iter().fold(AxisSet::MAX, |free, it| free & it.pass.domain.kept())
}

fn group<'p>(mut list: Vec<Planned<'p>>, builder: &Builder<'_>) -> Vec<Vec<Planned<'p>>> {
    let (grid, most) = (&builder.space.grid, &builder.levels.inner().most);
    // What lacks the slowest axis that no pass reduces needs nothing of those that have it, and so goes first.
    let reduced = list.iter().fold(0, |union, it| union | it.pass.domain.reduced);
    let lead = grid.axes(!reduced).first().map_or(0, |&axis| 1 << grid.sources[axis]);
    list.sort_by_key(|it| (it.pass.is_last, it.pass.domain.axes & lead != 0));

    let mut groups: Vec<Vec<Planned<'p>>> = Vec::new();
    for planned in list {
        let joins = |group: &&mut Vec<Planned<'p>>| {
            let free = free_axes(group) & planned.pass.domain.kept();
            let is_small =
                |it: &Planned<'_>| rows(most, &grid.axes(it.pass.domain.kept() & !free)) <= MOST_TILE_RESULTS;
            let has_temporaries = |it: &&Planned<'_>| builder.made_by(it.pass).next().is_some();
            !planned.pass.is_last
                && group.iter().chain([&planned]).all(|it| !it.stage.keeps_order())
                && (free & lead != 0) == (planned.pass.domain.axes & lead != 0)
                && !grid.axes(free).is_empty()
                && group.iter().chain([&planned]).filter(has_temporaries).all(is_small)
        };
        match groups.last_mut().filter(joins) {
            Some(group) => group.push(planned),
            None => groups.push(vec![planned]),
        }
    }
    groups
}

impl<'a> Builder<'a> {
    /// Until a temporary has its place, a stand-in tells along which axes it moves, and along which it is dense.
    fn choose_loops(&mut self, position: usize, duty: Duty) -> Planned<'a> {
        let ((pass, stage), grid) = (&self.passes.list[position], &self.space.grid);
        let outputs = pass.destinations.iter().map_while(|&destination| self.output(destination));
        let operands: Vec<Operand> =
            self.passes.columns_of(stage).map(|column| self.column(column)).chain(outputs).collect();
        let [axes, kept, reduced] =
            [pass.domain.axes, pass.domain.kept(), pass.domain.reduced].map(|set| grid.axes(set));
        let prices = Prices { stage, operands: &operands, lens: &self.levels.inner().least };
        let loops = match pass.folds.is_empty() || matches!(duty, Duty::Collect(..)) {
            true => prices.map(&axes, self.space.unit()),
            false => prices.fold(&kept, &reduced, self.space.unit()),
        };
        for temporary in self.made_by(pass).collect::<Vec<_>>() {
            let own = self.passes.temporaries[temporary];
            let (element, axes) = (own_element(own.kind, own.is_complex), grid.axes(own.axes));
            let mut strides: Strides = smallvec![0; grid.lens.len()];
            axes.iter().for_each(|&axis| strides[axis] = isize::MAX);
            if let Some(&dense) = axes.iter().find(|&&axis| axis == loops.lanes).or(axes.last()) {
                strides[dense] = element.size() as isize;
            }
            self.temporaries[temporary] = Some(Operand {
                base: Base::Zero,
                offset: 0,
                strides,
                element: Some(element),
                is_swapped: false,
            });
        }
        let wishes = self.wishes(&axes, &operands, loops.lanes);
        Planned { pass, stage, duty, loops, wishes }
    }

    /// The steps of some passes. `outlives` says whether later passes read a temporary.
    fn tiles(&mut self, group: &[Planned<'a>], outlives: &dyn Fn(usize) -> bool) -> Result<Vec<Step>> {
        if group.len() > 1 {
            let before = (self.levels.clone(), self.temporaries.clone());
            if let Some(steps) = self.cut_tiles(group, outlives, Tile::Bundle)? {
                return Ok(steps);
            }
            (self.levels, self.temporaries) = before;
        }
        Ok(self.cut_tiles(group, outlives, Tile::Calls)?.expect("any steps can be called"))
    }

    /// None if the passes cannot share the kernel that bundles need.
    fn cut_tiles(
        &mut self,
        group: &[Planned<'a>],
        outlives: &dyn Fn(usize) -> bool,
        tile: Tile,
    ) -> Result<Option<Vec<Step>>> {
        let (axes, pace) = self.tile_axes(group, tile);
        let numbers = self.numbers_for(&axes, group);
        self.levels.enter(&axes, 1);
        let mut steps = Vec::new();
        for planned in group {
            steps.extend(self.pass(planned, outlives)?);
        }
        if tile == Tile::Bundle && joinable(&steps) < steps.len() {
            return Ok(None);
        }
        let polled = group.iter().map(|it| it.stage.most_rows_between_polls()).min().unwrap_or(0);
        let bundles = if tile == Tile::Bundle { (polled / pace.rows.max(1)).max(1) } else { 1 };
        let cut = self.levels.leave(axes, 1, pace, steps);
        Ok(Some(
            cut.map_or_else(|steps| steps, |cut| vec![Step::Cut(Box::new(Cut { numbers, bundles, ..cut }))]),
        ))
    }

    /// How to cut the tiles of some passes, and how long one takes.
    fn tile_axes(&self, group: &[Planned<'a>], tile: Tile) -> (Vec<CutAxis>, Pace) {
        let (grid, most) = (&self.space.grid, &self.levels.inner().most);
        let (free, is_alone) = (grid.axes(free_axes(group)), group.len() == 1 && !group[0].folds());
        // The rows at one place of a tile.
        let per_place = |axes: AxisSet| rows(most, &grid.axes(axes & !free_axes(group)));
        let largest = group.iter().map(|it| per_place(it.pass.domain.axes)).max().unwrap_or(1);
        let (mut wishes, mut budget): (Shape, _) = (smallvec![1; most.len()], usize::MAX);
        let (mut pace, mut full_passes) = (Pace::default(), 0);
        for planned in group {
            let (own_rows, LoopAxes { lanes, .. }) = (per_place(planned.pass.domain.axes), planned.loops);
            // Long lines are for prefetching and for the cost of calls. Lanes that lie apart in a bundle need neither.
            let longest =
                if tile == Tile::Bundle && planned.crosses_lines() { CACHE_LINE_ROWS } else { usize::MAX };
            if own_rows == largest {
                wishes
                    .iter_mut()
                    .zip(&planned.wishes)
                    .for_each(|(wish, &own)| *wish = own.min(longest).max(*wish));
                full_passes += 1;
            } else if tile == Tile::Calls {
                // A pass with few rows asks only for one vector.
                wishes[lanes] = wishes[lanes].max(4);
            }
            if planned.folds() {
                let (blocks, results) = (self.blocks(planned), per_place(planned.pass.domain.kept()));
                wishes[lanes] =
                    wishes[lanes].min(blocks.most_results).max(shrunk(blocks.panel.min(longest), 1));
                budget = budget.min((TILE_WORDS / blocks.words).min(blocks.most_results) / results);
            }
            let is_value = |destination: &Destination| matches!(destination, Destination::Temporary(_));
            if planned.pass.destinations.iter().any(is_value) || planned.crosses_lines() {
                budget = budget.min(CACHED_ROWS / own_rows);
            }
            pace = pace.with(planned.stage, own_rows);
        }
        let shared_rows = if tile == Tile::Bundle { BUNDLE_ROWS } else { TILE_ROWS };
        let cached = if full_passes > 1 { shared_rows / largest } else { usize::MAX };
        let budget = shrunk(budget.min(cached).min(FIRST_CHUNK_WORK / pace.work.max(1)), 1);
        // Half a vector of results would keep the whole kernel from the widest vectors.
        let budget = if budget >= 4 { budget.max(group[0].stage.machine.backend.lanes()) } else { budget };
        let axes = if is_alone { Vec::new() } else { self.levels.pieces(&free, &wishes, budget) };
        let pace = pace.times(rows(&self.levels.usual(&axes), &free));
        (axes, pace)
    }
}

/// What goes from one tile to the next.
#[derive(Clone, Copy, PartialEq)]
enum Tile {
    /// The one kernel of all its passes.
    Bundle,
    /// The runtime, which calls each of its steps.
    Calls,
}
