//! The variables that are certain to be assigned at one place, as a walk moves through a body.

#[derive(Default)]
pub(super) struct Flow {
    is_assigned: Vec<bool>,
    /// The assigned variables, oldest first, so that going back to a fork is cheap.
    trail: Vec<usize>,
    pub is_dead: bool,
    /// Counts the cost of the joins, which hostile text can make quadratic.
    pub work: usize,
}

/// A place that the walk can go back to.
#[derive(Clone, Copy)]
pub(super) struct Fork {
    assigned: usize,
    is_dead: bool,
}

/// A place where paths from one fork meet.
pub(super) struct Join {
    fork: Fork,
    /// What every path so far has assigned since the fork.
    common: Option<Vec<usize>>,
}

impl Flow {
    /// The work of storing a variable in a list, where looking at one counts 1.
    pub const COPY: usize = 64;

    pub fn is_assigned(&self, variable: usize) -> bool {
        self.is_assigned.get(variable) == Some(&true)
    }

    pub fn assign(&mut self, variable: usize) {
        if variable >= self.is_assigned.len() {
            self.is_assigned.resize(variable + 1, false);
        }
        if !std::mem::replace(&mut self.is_assigned[variable], true) {
            self.trail.push(variable);
        }
    }

    pub fn fork(&self) -> Fork {
        Fork { assigned: self.trail.len(), is_dead: self.is_dead }
    }

    pub fn back_to(&mut self, fork: Fork) {
        for variable in self.trail.drain(fork.assigned..) {
            self.is_assigned[variable] = false;
        }
        self.is_dead = fork.is_dead;
    }

    pub fn join(&self) -> Join {
        Join { fork: self.fork(), common: None }
    }

    /// Adds the present path to those that meet at `join`.
    pub fn arrive(&mut self, join: &mut Join) {
        if self.is_dead {
            return;
        }
        if let Some(common) = &mut join.common {
            self.work += common.len();
            common.retain(|&variable| self.is_assigned[variable]);
        } else {
            let assigned = &self.trail[join.fork.assigned..];
            self.work += Self::COPY * assigned.len();
            join.common = Some(assigned.to_vec());
        }
    }

    /// Makes an earlier place on the present path the only way to `join`.
    pub fn arrive_from(&self, place: Fork, join: &mut Join) {
        join.common = (!place.is_dead).then(|| self.trail[join.fork.assigned..place.assigned].to_vec());
    }

    /// Goes on from where the paths have met.
    pub fn resume(&mut self, join: Join) {
        self.back_to(join.fork);
        self.is_dead = join.common.is_none();
        join.common.into_iter().flatten().for_each(|variable| self.assign(variable));
    }
}
