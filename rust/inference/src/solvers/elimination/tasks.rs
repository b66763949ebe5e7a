//! Runs the calls of a plan side by side, within a limit on memory.
//!
//! The calls form a forest, and are listed one subtree after another. A task is a run of neighbours in that list. It
//! waits for the tasks whose results it reads, and for those whose memory it takes over. So each byte passes
//! along a line of tasks that cannot overlap, and the limit holds however the threads are scheduled.

use std::ops::Range;

use boundwise_core::{Stop, threads};
use boundwise_tables::table::joint_states;

use super::chains::Call;

/// The counted work that repays handing a task to another thread.
const TASK_WORK: f64 = 1e5;

/// The memory that some work takes when it starts, and all that it gives back when it ends.
#[derive(Debug, Clone, Copy, Default)]
pub struct Demand {
    pub takes: f64,
    pub frees: f64,
}

impl Demand {
    /// Of some work that is done in turn.
    pub fn of(steps: impl Iterator<Item = Self>) -> Self {
        let (takes, held) = steps.fold((0.0f64, 0.0), |(most, held), step| {
            (most.max(held + step.takes), held + step.takes - step.frees)
        });
        Self { takes, frees: takes - held }
    }
}

/// The calls of a network with `count` tables, each right after its subtrees. Of those, the one that frees the most
/// memory goes first, which keeps the fewest bytes waiting.
pub fn by_subtrees(calls: Vec<Call>, count: usize, states: &[usize]) -> Vec<Call> {
    if calls.iter().map(|call| call.work).sum::<f64>() < TASK_WORK {
        return calls;
    }
    let (mut demands, mut is_root) = (Vec::<Demand>::with_capacity(calls.len()), vec![true; calls.len()]);
    let sorted_children = |call: &Call, demands: &[Demand]| {
        let mut children: smallvec::SmallVec<[usize; 4]> = call.children(count).collect();
        children.sort_by(|&a, &b| demands[b].frees.total_cmp(&demands[a].frees));
        children
    };
    for call in &calls {
        let children = sorted_children(call, &demands);
        children.iter().for_each(|&child| is_root[child] = false);
        let size = 8.0 * joint_states(states, &call.keep);
        let own = Demand { takes: size + call.scratch_bytes(), frees: 0.0 };
        let takes = Demand::of(children.iter().map(|&child| demands[child]).chain([own])).takes;
        demands.push(Demand { takes, frees: takes - size });
    }
    let mut open: Vec<usize> = (0..calls.len()).filter(|&call| is_root[call]).collect();
    let (mut places, mut left) = (vec![0; calls.len()], calls.len());
    while let Some(call) = open.pop() {
        left -= 1;
        places[call] = left;
        open.extend(sorted_children(&calls[call], &demands));
    }
    let mut sorted = Vec::from_iter(calls.iter().map(|_| None));
    for (mut call, &place) in calls.into_iter().zip(&places) {
        let messages = call.inputs.iter_mut().filter(|input| **input >= count);
        messages.for_each(|input| *input = count + places[*input - count]);
        sorted[place] = Some(call);
    }
    sorted.into_iter().flatten().collect()
}

pub struct Tasks {
    calls: Vec<Range<usize>>,
    /// Pairs of tasks, of which the second reads a message of the first.
    links: Vec<(usize, usize)>,
}

impl Tasks {
    /// For the calls of a network with `count` tables.
    pub fn new<'c>(calls: impl Iterator<Item = &'c Call> + Clone, count: usize) -> Self {
        // The first call and the work of each call's subtree, and the work of the largest that starts at a call.
        let (mut subtrees, mut opened) = (Vec::<(usize, f64)>::new(), Vec::new());
        for (index, call) in calls.clone().enumerate() {
            let below = call.children(count).map(|child| subtrees[child]);
            let (first, work) = below.fold((index, call.work), |a, b| (a.0.min(b.0), a.1 + b.1));
            subtrees.push((first, work));
            opened.push(0.0);
            opened[first] = work;
        }
        let mut tasks = Self { calls: Vec::new(), links: Vec::new() };
        let (mut owners, mut work) = (Vec::with_capacity(opened.len()), f64::INFINITY);
        for (index, call) in calls.enumerate() {
            // A large subtree must not wait for the end of its neighbour.
            if work >= TASK_WORK || opened[index] >= TASK_WORK {
                tasks.calls.push(index..index);
                work = 0.0;
            }
            let task = tasks.calls.len() - 1;
            (tasks.calls[task].end, work) = (index + 1, work + call.work);
            owners.push(task);
            let others = call.children(count).map(|child| owners[child]).filter(|&other| other != task);
            tasks.links.extend(others.map(|other| (other, task)));
        }
        tasks
    }

    /// Runs each call after its children. `memory` must be enough to run them in turn.
    pub fn upwards(
        &self,
        memory: f64,
        demand: impl Fn(usize) -> Demand,
        run: impl Fn(usize) -> Result<(), Stop> + Sync,
    ) -> Result<(), Stop> {
        let demands = self.calls.iter().map(|calls| Demand::of(calls.clone().map(&demand))).collect();
        let followers = followers(self.links.iter().copied(), demands, memory);
        threads::try_graph(&followers, |task| self.calls[task].clone().try_for_each(&run))
    }

    /// Runs each call after its parent. `memory` must be enough to run them in turn, from the last to the first.
    pub fn downwards(
        &self,
        memory: f64,
        demand: impl Fn(usize) -> Demand,
        run: impl Fn(usize) -> Result<(), Stop> + Sync,
    ) -> Result<(), Stop> {
        let mirrored = |task: usize| self.calls.len() - 1 - task;
        let calls = |task: usize| self.calls[mirrored(task)].clone().rev();
        let demands = (0..self.calls.len()).map(|task| Demand::of(calls(task).map(&demand))).collect();
        let links = self.links.iter().map(|&(child, parent)| (mirrored(parent), mirrored(child)));
        threads::try_graph(&followers(links, demands, memory), |task| calls(task).try_for_each(&run))
    }
}

/// For each task, those that must wait for it: the linked ones, and as few more as keep them all within `memory`.
fn followers(
    links: impl Iterator<Item = (usize, usize)>,
    demands: Vec<Demand>,
    memory: f64,
) -> Vec<Vec<usize>> {
    let (mut followers, mut leaders) = (vec![Vec::new(); demands.len()], vec![Vec::new(); demands.len()]);
    for (earlier, later) in links {
        followers[earlier].push(later);
        leaders[later].push(earlier);
    }
    // The bytes that no task has used yet, and those that are free once a task has ended.
    let (mut unused, mut freed, mut oldest) = (memory, Vec::<f64>::with_capacity(demands.len()), 0);
    for (task, demand) in demands.into_iter().enumerate() {
        let (mut wanted, mut inherited) = (demand.takes, 0.0);
        for &leader in &leaders[task] {
            draw(&mut freed[leader], &mut wanted);
            if followers[leader].len() == 1 {
                inherited += std::mem::take(&mut freed[leader]);
            }
        }
        draw(&mut unused, &mut wanted);
        while wanted > 0.0 && oldest < task {
            if freed[oldest] > 0.0 {
                draw(&mut freed[oldest], &mut wanted);
                followers[oldest].push(task);
            } else {
                oldest += 1;
            }
        }
        freed.push(inherited + demand.frees - wanted);
    }
    followers
}

fn draw(source: &mut f64, wanted: &mut f64) {
    let drawn = source.min(*wanted).max(0.0);
    (*source, *wanted) = (*source - drawn, *wanted - drawn);
}

#[cfg(test)]
mod tests {
    use boundwise_core::random::stream;
    use rand::RngExt;

    use super::*;

    /// The most memory and the most tasks in use, if each task starts as soon as it may and they end at random.
    fn greedily(followers: &[Vec<usize>], demands: &[Demand], seed: u64) -> (f64, usize) {
        let mut waits = vec![0; followers.len()];
        followers.iter().flatten().for_each(|&follower| waits[follower] += 1);
        let mut running: Vec<usize> = (0..waits.len()).filter(|&task| waits[task] == 0).collect();
        let mut held: f64 = running.iter().map(|&task| demands[task].takes).sum();
        let (mut random, mut most) = (stream(seed, 1), (0.0f64, 0));
        while !running.is_empty() {
            most = (most.0.max(held), most.1.max(running.len()));
            let task = running.swap_remove(random.random_range(0..running.len()));
            held -= demands[task].frees;
            for &follower in &followers[task] {
                waits[follower] -= 1;
                if waits[follower] == 0 {
                    held += demands[follower].takes;
                    running.push(follower);
                }
            }
        }
        assert!(waits.iter().all(|&left| left == 0));
        most
    }

    #[test]
    fn no_schedule_passes_the_memory_and_spare_memory_lets_tasks_overlap() {
        for seed in 0..200 {
            let mut random = stream(seed, 0);
            let (mut links, mut demands, mut waiting) = (Vec::new(), Vec::new(), Vec::new());
            for task in 0..100 {
                let [size, scratch] = [(); 2].map(|()| f64::from(1 << random.random_range(0..8)));
                let mut frees = scratch;
                for (child, size) in
                    waiting.split_off(waiting.len().saturating_sub(random.random_range(0..3)))
                {
                    links.push((child, task));
                    frees += size;
                }
                waiting.push((task, size));
                demands.push(Demand { takes: size + scratch, frees });
            }
            let least = Demand::of(demands.iter().copied()).takes;
            for memory in [least, 1.5 * least, 4.0 * least] {
                let followers = followers(links.iter().copied(), demands.clone(), memory);
                let (bytes, at_once) = greedily(&followers, &demands, seed);
                assert!(bytes <= memory, "{seed}: {bytes} of {memory}");
                assert!(memory < 4.0 * least || at_once >= 4, "{seed}: {at_once} at once");
            }
        }
    }
}
