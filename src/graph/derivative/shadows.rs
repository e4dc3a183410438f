//! The tangents of local arrays. For each variable, an array has two shadows: its elements' slopes,
//! and their masks as 1 or 0.

use rustc_hash::{FxHashMap, FxHashSet};

use super::plan::Plan;
use super::tangent::Tangent;
use crate::graph::ir::expr::Real;
use crate::graph::{ArrayId, Builder, Graph, HostOp, Kind, Op, Site, Value};

#[derive(Default)]
pub(super) struct Shadows {
    arrays: FxHashMap<(ArrayId, usize), [ArrayId; 2]>,
    /// For each variable, the shadowed arrays that a cursor walks, and whether each is complex.
    walked: FxHashMap<usize, Vec<(ArrayId, bool)>>,
}

impl Shadows {
    pub fn new(graph: &Graph, plan: &Plan, builder: &Builder) -> Self {
        let mut shadows = Self::default();
        for array in (0..graph.arrays.len() as u32).map(ArrayId) {
            plan.for_array(array).for_each(|variable| shadows.add(builder, array, variable));
        }
        let mut seen = FxHashSet::default();
        for node in &graph.nodes {
            if let Op::Host(HostOp::Cursor { array, is_complex }, _) = node.op
                && seen.insert(array)
            {
                for variable in plan.for_array(array) {
                    shadows.walked.entry(variable).or_default().push((array, is_complex));
                }
            }
        }
        shadows
    }

    pub fn add(&mut self, builder: &Builder, array: ArrayId, variable: usize) {
        self.arrays.insert((array, variable), [(); 2].map(|()| builder.add_array(builder.storage(array))));
    }

    pub fn clear(&self, builder: &Builder, array: ArrayId, variable: usize) {
        for shadow in self.arrays[&(array, variable)] {
            builder.effect(Op::Clear(shadow), &[]);
        }
    }

    pub fn store(&self, array: ArrayId, variable: usize, index: Value, tangent: Tangent<'_>) {
        let builder = tangent.slope.builder;
        let [slopes, masks] = self.arrays[&(array, variable)];
        builder.effect(Op::Store(slopes), &[index, tangent.slope.to_kind(Kind::Float).value]);
        builder.effect(Op::Store(masks), &[index, tangent.depends.select(1.0, 0.0).value]);
    }

    pub fn load<'g>(
        &self,
        builder: &'g Builder,
        array: ArrayId,
        variable: usize,
        index: Value,
    ) -> Tangent<'g> {
        let load = |shadow| Real::new(builder, builder.add(Op::Load(shadow), Kind::Float, &[index]));
        let [slope, mask] = self.arrays[&(array, variable)].map(load);
        Tangent { slope, depends: mask.gt(0.0) }
    }

    /// The tangents of a handle's current item. Only the running program knows which array it walks.
    pub fn item<'g>(
        &self,
        builder: &'g Builder,
        handle: Value,
        site: Site,
        variable: usize,
    ) -> [Tangent<'g>; 2] {
        let mut tangents = [Tangent::zero(builder); 2];
        for &(array, is_complex) in self.walked.get(&variable).into_iter().flatten() {
            let found = builder.call(Op::Host(HostOp::IndexIn(array), site), &[handle], &[Kind::Float]);
            let index = Real::new(builder, found[0]);
            for (part, tangent) in (0..=u64::from(is_complex)).zip(&mut tangents) {
                let position = index.greater(0.0).to_index() + part;
                let element = self.load(builder, array, variable, position.value);
                *tangent = Tangent::select(index.ge(0.0), element, *tangent);
            }
        }
        tangents
    }
}
