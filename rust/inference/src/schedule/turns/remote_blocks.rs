//! The samples of method "sampling", drawn on workers. A block's index alone picks its random stream, and blocks
//! are counted in index order, so it changes no bit how they are grouped into tasks or where they are drawn.

use std::collections::VecDeque;
use std::sync::Arc;

use boundwise_core::Control;

use crate::schedule::cluster::{Posted, Ticket};
use crate::schedule::options::Options;
use crate::schedule::policy::POLICY;
use crate::schedule::tasks::{Reply, Task};
use crate::solvers::sampling::{BLOCK_SAMPLES, Sampler, Summary, block_sizes};

const MOST_BLOCKS: u64 = 4096;
/// In a larger cluster tasks get longer, so that its scheduler sees no more of them.
const FEW_WORKERS: f64 = 4.0;

pub struct RemoteBlocks {
    job: Arc<Posted>,
    tickets: VecDeque<Ticket>,
    /// How many blocks have been handed out, and those that have come back but are not counted yet.
    handed_out: u64,
    drawn: VecDeque<Summary>,
}

impl RemoteBlocks {
    /// The first tasks go out at once, so that workers build their heuristic while this process builds its own.
    pub fn new(job: Arc<Posted>, options: &Options, control: &Control) -> Self {
        let mut blocks = Self { job, tickets: VecDeque::new(), handed_out: 0, drawn: VecDeque::new() };
        blocks.hand_out(f64::INFINITY, options, control);
        blocks
    }

    /// The next `count` blocks, or fewer if the run must stop. Those that no worker can draw are drawn here.
    pub fn draw(&mut self, sampler: Sampler, count: usize, options: &Options) -> Vec<Summary> {
        let (cluster, control) = (self.job.cluster.clone(), sampler.control);
        while self.drawn.len() < count && control.check().is_ok() {
            self.hand_out(BLOCK_SAMPLES as f64 * sampler.proposal.path_work(), options, control);
            let Some(ticket @ Ticket { task: Task::Blocks { first, sizes, .. }, .. }) = self.tickets.front()
            else {
                break;
            };
            match ticket.take() {
                Some(Reply::Blocks(blocks)) => self.drawn.extend(blocks),
                None if cluster.capacity().workers > 0 => {
                    let _ = cluster.wait(control);
                    continue;
                }
                _ => {
                    let blocks = sampler.draw(*first, sizes);
                    if blocks.len() < sizes.len() {
                        break;
                    }
                    self.drawn.extend(blocks);
                }
            }
            self.tickets.pop_front();
        }
        self.drawn.drain(..count.min(self.drawn.len())).collect()
    }

    /// Tasks start small, so that a short run is shared out too. Twice as many wait as the workers have room for,
    /// so that a late one holds up no other.
    fn hand_out(&mut self, block_work: f64, options: &Options, control: &Control) {
        let capacity = self.job.cluster.capacity();
        let work = 2.0 * POLICY.slices_run * (capacity.workers as f64 / FEW_WORKERS).max(1.0);
        let wanted = if block_work.is_finite() { 2 * capacity.room } else { capacity.workers };
        while self.tickets.len() < wanted.max(1) {
            let blocks = ((work / block_work) as u64).min(self.handed_out / 2).clamp(1, MOST_BLOCKS);
            let left =
                options.samples.unwrap_or(u64::MAX).saturating_sub(self.handed_out * BLOCK_SAMPLES as u64);
            if left == 0 {
                break;
            }
            let sizes = block_sizes(left.min(blocks * BLOCK_SAMPLES as u64));
            let task = Task::Blocks { seed: options.seed, first: self.handed_out, sizes };
            self.tickets.push_back(self.job.hand_out(task, control));
            self.handed_out += blocks;
        }
    }
}
