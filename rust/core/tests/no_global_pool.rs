//! Quick queries run outside any pool. They must not start rayon's global one, which would ignore
//! `threads` and hang a forked child. This is the only test here, since that pool belongs to the process.

use boundwise_core::threads;

#[test]
fn tasks_outside_a_pool_leave_the_global_one_alone() {
    let here = std::thread::current().id();
    let is_here = || assert_eq!(std::thread::current().id(), here);
    threads::map(0..100, |_| is_here());
    threads::join(is_here, is_here);
    threads::branch(0, |depth, spawn| (depth..3).for_each(|depth| spawn(depth + 1)));
    threads::with_side_tasks(|send| send(Box::new(is_here)));
    threads::try_graph(&[vec![2], vec![2], vec![]], |_| Ok::<_, ()>(())).unwrap();
    assert!(rayon::ThreadPoolBuilder::new().num_threads(1).build_global().is_ok());
}
