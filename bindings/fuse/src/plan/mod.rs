//! From the values that are asked for to the kernels that compute them.
//!
//! `listing` flattens the values, and gives a key that holds all that a plan depends on. `groups` chooses which are
//! stored, and which share a kernel. `boxes` prints a program for each box of a group's rows.

mod boxes;
mod cache;
mod groups;
mod listing;
mod steps;

pub(crate) use cache::Cache;
pub(crate) use listing::{Listing, Need};
pub(crate) use steps::{Launch, Parameter, Plan, Port, Source};

/// Makes the plan of a listing.
pub(crate) fn plan(listing: &Listing, is_fast: bool) -> numlift::Result<Plan> {
    let cut = groups::cut(listing);
    let launches = (0..cut.groups.len())
        .rev()
        .map(|group| Ok((cut.groups[group].roots.clone(), boxes::launches(listing, &cut, group, is_fast)?)));
    Ok(Plan::new(listing, launches.collect::<numlift::Result<_>>()?))
}
