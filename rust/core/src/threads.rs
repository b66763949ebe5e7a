//! Thread pools, and the ways to split work within one. Each call gets its own pool, so nothing global is set
//! and a forked child starts clean.
//!
//! The caller cuts its work into tasks by size alone, and gets their results in order, so the thread count never
//! changes a result. A task should have at least [`TASK_WORK`]. Outside a pool, or in a pool of one
//! thread, the tasks run in turn, and [`spared_seconds`] says how much of that time more threads could have saved.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::Instant;

use rayon::prelude::*;

use crate::Error;

/// The counted work, in rough nanoseconds, below which a task is not worth handing to another thread.
pub const TASK_WORK: f64 = 1e4;

thread_local! {
    static SPARED: Cell<f64> = const { Cell::new(0.0) };
}

/// In nanoseconds.
static SPARED_IN_POOLS: AtomicU64 = AtomicU64::new(0);

/// Runs `work` on `threads` threads, or on one for each core.
pub fn with_pool<T: Send>(threads: Option<usize>, work: impl FnOnce() -> T + Send) -> Result<T, Error> {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    let threads = threads.unwrap_or_else(cores).max(1);
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|error| Error::Limit(format!("cannot start {threads} threads: {error}")))?;
    let (result, spared) = pool.install(|| (work(), spared_seconds()));
    SPARED_IN_POOLS.fetch_add((1e9 * spared) as u64, Ordering::Relaxed);
    Ok(result)
}

/// The threads that tasks can run on. Use it to plan memory, never to cut work whose result depends on the cut.
pub fn count() -> usize {
    // Outside a pool, rayon would start its global one, which ignores the caller's thread count.
    rayon::current_thread_index().map_or(1, |_| rayon::current_num_threads())
}

/// The time that this thread has spent on tasks off the critical path, which is the longest chain of tasks that
/// wait for each other. It is only counted while there is one thread.
pub fn spared_seconds() -> f64 {
    SPARED.get()
}

/// The total of [`spared_seconds`] over the pools of this process that have ended.
pub fn spared_in_pools() -> f64 {
    SPARED_IN_POOLS.load(Ordering::Relaxed) as f64 / 1e9
}

/// Measures the critical path of what this thread does.
struct Stopwatch {
    start: Instant,
    spared: f64,
}

impl Stopwatch {
    fn start() -> Self {
        Self { start: Instant::now(), spared: SPARED.get() }
    }

    fn path(&self) -> f64 {
        self.start.elapsed().as_secs_f64() - (SPARED.get() - self.spared)
    }
}

/// Runs `task`, and gives its own critical path too.
fn timed<R>(task: impl FnOnce() -> R) -> (R, f64) {
    let watch = Stopwatch::start();
    (task(), watch.path())
}

/// Notes that tasks whose own paths add up to `total` could have ended after `path`.
fn spare(total: f64, path: f64) {
    SPARED.set(SPARED.get() + (total - path).max(0.0));
}

/// Runs tasks until one gives false. It is not generic, since every copy of rayon's code takes long to compile.
fn side_by_side(count: usize, task: &(dyn Fn(usize) -> bool + Sync)) {
    (0..count).into_par_iter().with_max_len(1).all(task);
}

/// Runs `task` on each item side by side. Tasks on one thread may share a value from `scratch`.
pub fn try_map_with<T: Send, S, R: Send, E: Send>(
    items: impl IntoIterator<Item = T>,
    scratch: impl Fn() -> S + Sync + Send,
    task: impl Fn(&mut S, T) -> Result<R, E> + Sync + Send,
) -> Result<Vec<R>, E> {
    let items: Vec<T> = items.into_iter().collect();
    if items.len() <= 1 {
        return items.into_iter().map(|item| task(&mut scratch(), item)).collect();
    }
    if count() > 1 {
        // Short runs, so that tasks of unequal length still spread evenly.
        let (mut results, length) = (Vec::new(), items.len().div_ceil(16 * count()));
        results.resize_with(items.len(), || None);
        let mut items: Vec<Option<T>> = items.into_iter().map(Some).collect();
        let runs: Vec<_> = items.chunks_mut(length).zip(results.chunks_mut(length)).map(Mutex::new).collect();
        side_by_side(runs.len(), &|run| {
            let ((items, results), scratch) =
                (&mut *runs[run].lock().expect("each run has one thread"), &mut scratch());
            let mut own = items.iter_mut().filter_map(Option::take).zip(results.iter_mut());
            own.all(|(item, result)| result.insert(task(scratch, item)).is_ok())
        });
        // Some results are missing only if another is an error.
        return results.into_iter().flatten().collect();
    }
    let (mut scratch, mut total, mut longest) = (scratch(), 0.0, 0.0_f64);
    let run = |item| {
        let (result, path) = timed(|| task(&mut scratch, item));
        (total, longest) = (total + path, longest.max(path));
        result
    };
    let results = items.into_iter().map(run).collect();
    spare(total, longest);
    results
}

/// Runs `task` on each item side by side, until one fails.
pub fn try_map<T: Send, R: Send, E: Send>(
    items: impl IntoIterator<Item = T>,
    task: impl Fn(T) -> Result<R, E> + Sync + Send,
) -> Result<Vec<R>, E> {
    try_map_with(items, || (), |(), item| task(item))
}

/// [`try_map`] for items of any size, given the counted `work` of each. Slight neighbours share a task.
pub fn try_map_sized<T: Send, R: Send, E: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(&T) -> f64,
    task: impl Fn(T) -> Result<R, E> + Sync + Send,
) -> Result<Vec<R>, E> {
    let items: Vec<T> = items.into_iter().collect();
    let mut left: f64 = items.iter().map(&work).sum();
    if left < 2.0 * TASK_WORK || items.len() == 1 {
        return items.into_iter().map(task).collect();
    }
    let (mut runs, mut filled) = (vec![Vec::new()], 0.0);
    for item in items {
        if filled >= TASK_WORK && left >= TASK_WORK / 2.0 {
            runs.push(Vec::new());
            filled = 0.0;
        }
        (filled, left) = (filled + work(&item), left - work(&item));
        runs.last_mut().expect("there is a run").push(item);
    }
    let results = try_map(runs, |run| run.into_iter().map(&task).collect::<Result<Vec<R>, E>>())?;
    Ok(results.into_iter().flatten().collect())
}

/// Runs `task` on each item side by side.
pub fn map<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    task: impl Fn(T) -> R + Sync + Send,
) -> Vec<R> {
    let Ok(results) = try_map(items, |item| Ok::<_, std::convert::Infallible>(task(item)));
    results
}

/// `value` at each index below `length`, where a task works out `run` of them.
pub fn tabulate<R: Send>(length: usize, run: usize, value: impl Fn(usize) -> R + Sync + Send) -> Vec<R> {
    if length <= run {
        return (0..length).map(value).collect();
    }
    let task = |first: usize| (first..length.min(first + run)).map(&value).collect::<Vec<R>>();
    let mut values = Vec::with_capacity(length);
    map((0..length).step_by(run.max(1)), task).into_iter().for_each(|mut part| values.append(&mut part));
    values
}

/// Runs two tasks side by side.
pub fn join<A: Send, B: Send>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B + Send) -> (A, B) {
    if count() > 1 {
        return rayon::join(first, second);
    }
    let ((first, one), (second, other)) = (timed(first), timed(second));
    spare(one + other, one.max(other));
    (first, second)
}

/// Runs `task` on `root`, and on each item that a task hands to its second argument. The latest item goes first.
pub fn branch<T: Send>(root: T, task: impl Fn(T, &mut dyn FnMut(T)) + Sync) {
    fn run<'s, T: Send + 's>(
        scope: &rayon::Scope<'s>,
        item: T,
        task: &'s (impl Fn(T, &mut dyn FnMut(T)) + Sync),
    ) {
        task(item, &mut |next| scope.spawn(move |scope| run(scope, next, task)));
    }
    if count() > 1 {
        return rayon::scope(|scope| run(scope, root, &task));
    }
    let (mut waiting, mut total, mut end) = (vec![(root, 0.0)], 0.0, 0.0_f64);
    while let Some((item, start)) = waiting.pop() {
        let watch = Stopwatch::start();
        task(item, &mut |next| waiting.push((next, start + watch.path())));
        let path = watch.path();
        (total, end) = (total + path, end.max(start + path));
    }
    spare(total, end);
}

/// A task that runs beside the code that sent it off.
pub type SideTask<'e> = Box<dyn FnOnce() + Send + 'e>;

/// Runs `main` on this thread, and then waits for the tasks that it has handed to its argument.
pub fn with_side_tasks<'e, R>(main: impl FnOnce(&mut dyn FnMut(SideTask<'e>)) -> R) -> R {
    if count() > 1 {
        return rayon::in_place_scope(|scope| main(&mut |task| scope.spawn(|_| task())));
    }
    let (watch, mut end) = (Stopwatch::start(), 0.0_f64);
    let result = main(&mut |task| {
        let (start, ((), path)) = (watch.path(), timed(task));
        spare(path, 0.0);
        end = end.max(start + path);
    });
    SPARED.set(SPARED.get() - (end - watch.path()).max(0.0));
    result
}

/// Runs each task once all those that list it among their `followers` have ended. A follower has a higher index.
pub fn try_graph<E: Send + Sync>(
    followers: &[impl AsRef<[usize]> + Sync],
    task: impl Fn(usize) -> Result<(), E> + Sync,
) -> Result<(), E> {
    let (followers, failure) = (Vec::from_iter(followers.iter().map(AsRef::as_ref)), OnceLock::new());
    run_graph(&followers, &|index| {
        failure.get().is_none() && task(index).map_err(|error| failure.set(error)).is_ok()
    });
    failure.into_inner().map_or(Ok(()), Err)
}

/// A task that gives false releases no follower.
fn run_graph(followers: &[&[usize]], task: &(dyn Fn(usize) -> bool + Sync)) {
    if count() == 1 || followers.len() <= 1 {
        let (mut starts, mut total, mut end) = (vec![0.0_f64; followers.len()], 0.0, 0.0_f64);
        for (index, &later) in followers.iter().enumerate() {
            let (true, path) = timed(|| task(index)) else { break };
            let ended = starts[index] + path;
            later.iter().for_each(|&follower| starts[follower] = starts[follower].max(ended));
            (total, end) = (total + path, end.max(ended));
        }
        return spare(total, end);
    }
    let mut waits = vec![0; followers.len()];
    followers.iter().copied().flatten().for_each(|&follower| waits[follower] += 1);
    let ready: Vec<usize> = (0..waits.len()).filter(|&index| waits[index] == 0).collect();
    let graph = &Graph { followers, waits: waits.into_iter().map(AtomicUsize::new).collect(), task };
    rayon::scope_fifo(|scope| {
        ready.into_iter().for_each(|index| scope.spawn_fifo(move |scope| graph.run(scope, index)))
    });
}

struct Graph<'g> {
    followers: &'g [&'g [usize]],
    waits: Vec<AtomicUsize>,
    task: &'g (dyn Fn(usize) -> bool + Sync),
}

impl Graph<'_> {
    /// The first follower that becomes ready stays on this thread, whose cache holds its input.
    fn run<'s>(&'s self, scope: &rayon::ScopeFifo<'s>, first: usize) {
        let mut next = Some(first);
        while let Some(index) = next.take().filter(|&index| (self.task)(index)) {
            for &follower in self.followers[index] {
                if self.waits[follower].fetch_sub(1, Ordering::AcqRel) == 1 {
                    match next {
                        None => next = Some(follower),
                        Some(_) => scope.spawn_fifo(move |scope| self.run(scope, follower)),
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_on_any_thread_count() {
        let squares: Vec<usize> = (0..1000).map(|index| index * index).collect();
        for threads in [1, 2, 5] {
            assert_eq!(
                with_pool(Some(threads), || tabulate(1000, 7, |index| index * index)).unwrap(),
                squares
            );
            let sized =
                || try_map_sized(0..1000, |&index| 40.0 * index as f64, |index| Ok::<_, ()>(index * index));
            assert_eq!(with_pool(Some(threads), sized).unwrap().unwrap(), squares);
            let (visited, limit) = (AtomicUsize::new(0), 500);
            let visit = |node: usize, spawn: &mut dyn FnMut(usize)| {
                visited.fetch_add(node, Ordering::Relaxed);
                [2 * node, 2 * node + 1].into_iter().filter(|&child| child <= limit).for_each(spawn);
            };
            with_pool(Some(threads), || branch(1, visit)).unwrap();
            assert_eq!(visited.into_inner(), limit * (limit + 1) / 2);
            let failing = || try_map(0..100, |index| if index == 63 { Err(index) } else { Ok(()) });
            assert_eq!(with_pool(Some(threads), failing).unwrap(), Err(63));
        }
    }

    #[test]
    fn a_task_of_a_graph_runs_once_and_after_those_that_it_follows() {
        let followers: Vec<Vec<usize>> = (0..200)
            .map(|index| [index + 3, 2 * index + 5].into_iter().filter(|&to| to < 200).collect())
            .collect();
        for threads in [1, 4] {
            let done = Mutex::new(Vec::new());
            let note = |index| {
                done.lock().unwrap().push(index);
                Ok::<_, ()>(())
            };
            with_pool(Some(threads), || try_graph(&followers, note)).unwrap().unwrap();
            let done = done.into_inner().unwrap();
            let place = |task| done.iter().position(|&other| other == task).unwrap();
            assert_eq!(done.len(), 200);
            assert!((0..200).all(|task| followers[task].iter().all(|&later| place(task) < place(later))));
        }
    }

    #[test]
    fn only_tasks_that_could_overlap_are_spared() {
        let nap = |_| {
            std::thread::sleep(std::time::Duration::from_millis(2));
            Ok::<_, ()>(())
        };
        let before = spared_seconds();
        try_graph(&[vec![1], vec![2], vec![]], nap).unwrap();
        assert_eq!(spared_seconds(), before);
        try_map(0..4, nap).unwrap();
        assert!(spared_seconds() - before > 0.005);
    }
}
