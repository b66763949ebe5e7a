//! Quick queries run outside any pool. They must not start rayon's global one, which would ignore
//! `threads` and hang a forked child. This is the only test here, since that pool belongs to the process.

use boundwise_inference::prepare::query::{Problem, Structure};
use boundwise_inference::questions::marginals::solve_quickly;
use boundwise_inference::schedule::{Method, Options};
use boundwise_model::{Factor, Model};

#[test]
fn quick_queries_leave_the_global_pool_alone() {
    let (mut answered, mut declined) = (0, 0);
    for variables in 2..20 {
        let pairs = (0..variables).flat_map(|first| (0..first).map(move |second| vec![first, second]));
        let factors = pairs.map(|scope| Factor::table(scope, vec![1.0, 2.0, 3.0, 0.5])).collect();
        let model = Model::new(vec![2; variables], factors).unwrap();
        let structure = Structure::new(&model);
        let problem = Problem::new(&model, &structure, &[]).unwrap();
        for (method, queries) in [Method::Auto, Method::Aebp, Method::Exact, Method::Dis]
            .into_iter()
            .flat_map(|method| [(method, &[0][..]), (method, &[0, 1])])
        {
            let options = Options { method, tolerance: 0.0, time: None, ..Options::default() };
            *if solve_quickly(&problem, queries, &options).is_some() {
                &mut answered
            } else {
                &mut declined
            } += 1;
        }
    }
    assert!(answered > 0 && declined > 0);
    assert!(rayon::ThreadPoolBuilder::new().num_threads(1).build_global().is_ok());
}
