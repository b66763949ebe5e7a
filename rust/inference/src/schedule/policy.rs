//! The constants that steer the scheduler. They affect speed alone: no bound depends on any of them.

/// Declares each field next to its value and its reason.
macro_rules! policy {
    ($($(#[$reason:meta])* $name:ident: $value:expr,)*) => {
        pub struct Policy { $($(#[$reason])* pub $name: f64,)* }
        pub const POLICY: Policy = Policy { $($name: $value,)* };
    };
}

policy! {
    /// Work in a second, until a part has been timed for `least_timed` seconds.
    nominal_rate: 1e9,
    least_timed: 0.02,
    /// Each round has this many times the work of the last, so that starting afresh wastes at most a third.
    growth: 3.0,
    /// The first round affords this many passes of the kernel over a part's tables.
    first_round_passes: 6.0,
    /// A part on which no solver wants work out of a round this large is finished.
    largest_round: 1e18,
    /// A solver keeps its whole share unless another narrows the bounds this many times as fast. Gains
    /// are hard to attribute, since sampling reaps what mini-buckets sow, so only a clear loser gets less.
    patience: 16.0,
    /// Where the interval stays wide, solvers are also compared with one that narrows it by e to this power in a round.
    usual_gain: 2.0,
    /// The least part of its share that a solver gets, so that one that starts slowly can still show it.
    least_attention: 0.125,
    /// A solver whose upper bound is not the least gets the least forecast gap over its own, to this power, of
    /// its share. Gaps count as `slight_gap` nats larger, since sampling closes small ones alike.
    race_sharpness: 4.0,
    slight_gap: 1.0,
    /// One that would get less than this sits the round out. Its forecast improves while it waits.
    race_cutoff: 0.02,
    /// A gap is forecast to fall with a power of the work between these. Small mini-buckets often stall for a
    /// while, and the steep fall from a first crude bound never lasts.
    least_power: 0.12,
    most_power: 0.7,
    /// With fewer rounds' worth of time left, a solver plans its turn as its last.
    last_round: 3.5,
    /// Parts wider than this, in nats, are all equally urgent.
    urgent_width: 1e3,
    /// While an interval is wider than this, in nats, the tolerance is far and samples say little.
    far_width: 1.0,
    /// A step that gives nothing until it ends must fit in this share of the time left.
    deadline_share: 0.8,

    /// A turn goes aside only with this grant, and with this share of the memory set aside for it. None does once
    /// `side_turns_crowded` of the memory is taken.
    side_turn_work: 3e6,
    side_turn_memory: 0.08,
    side_turns_crowded: 0.45,

    /// The share of the memory that is planned with. The rest is for particles and the allocator's waste.
    planned_memory: 0.9,
    /// The share that solvers get even where the model's tables have taken more than the rest.
    least_memory: 0.25,
    particle_memory: 0.05,
    /// Bytes for each table of a hard part in the search for orders, in loopy beliefs and in a proposal.
    table_overhead: 700.0,
    /// With more tables, every pass over them takes seconds. Presolve is then skipped unless it has `least_openings`
    /// for each variable, and mini-buckets follow regions only if they have `bucket_bytes` for each table.
    huge_tables: 2e5,
    least_openings: 0.01,
    bucket_bytes: 2000.0,

    /// A component that takes no more work is solved before anything else. So many may be solved at once.
    trivial_work: 1e7,
    trivial_at_once: 64.0,
    /// Nobody waits for this much work, so an exact answer is always worth it.
    slight_work: 4e7,
    /// The rounds' worth of work that an exact answer may take, with the tolerance near and with it far.
    exact_near: 2.5,
    exact_far: 7.0,
    /// With fewer rounds' worth of time left, an exact answer is now or never.
    last_rounds: 10.0,
    /// Slices are solved in runs of about this work, but in no more runs than this. Shorter runs would cost a
    /// cluster too much each, and longer ones leave threads idle at the end.
    slices_run: 1e8,
    slices_most_runs: 2048.0,
    /// Slices that are longer are cut again while all of them take no more than this many times the work.
    slices_overhead: 1.08,
    /// This share of their work goes into upper bounds on up to so many groups of them.
    slices_bounding: 0.02,
    slices_groups: 64.0,
    /// Slices that have begun are given up for those of a better order that take this share of the work left.
    slices_restart: 0.7,
    /// For a cluster they are cut into at least so many, if that takes no more than this many times the work.
    slices_on_cluster: 16.0,
    slices_cluster_overhead: 1.3,
    /// Workers begin on them once they would end within so many rounds.
    slices_patience: 20.0,
    /// This process solves a run that workers have, once it has solved so many later ones for each thread.
    slices_overtaking: 8.0,
    /// Method "exact" searches for an order for this share of the time, and for at most this work.
    exact_order_share: 0.1,
    exact_order_work: 1e9,
    /// Files round their numbers, so rows that should sum to one and drop out do not quite. On a component
    /// of more entries than this, presolve may spend this share of the tolerance (or of `slack_tolerance`)
    /// on treating them as if they did. The result is kept if it has less than this share of the variables.
    slack_entries: 1e10,
    slack_share: 0.02,
    slack_tolerance: 0.01,
    slack_gain: 0.9,

    /// The search for an order gets its large share while the last one made the cliques `order_gain` times
    /// smaller. It gets the least where the best bound has detached tables, and so an order of its own.
    order_gaining: 0.55,
    order_stalled: 0.08,
    order_unused: 0.03,
    order_gain: 1.5,
    /// It gets the least where another bound beats mini-buckets and the cliques would take so many rounds, and
    /// nothing where such a part has enough variables for regions to go first.
    hopeless_order: 1e4,

    /// The share of a round for mini-buckets. They leave half the time that is left for sampling from them.
    mini_buckets: 0.55,
    mini_buckets_deadline: 0.5,
    /// While their gap is `hopeless_gap` nats or more, samples win little, so a last build takes more of the time.
    mini_buckets_last: 0.7,
    hopeless_gap: 30.0,
    /// They are built anew only with this many times the work, and sized to leave work for so many passes.
    mini_buckets_growth: 1.5,
    mini_buckets_passes: 3.0,
    /// The last proposal is kept during a build unless it holds more than this share of the memory.
    spare_proposal: 0.1,
    /// The share of their work for a lower bound from negative weights, which is seldom the best one.
    lower_mini_buckets: 0.25,
    /// While the best bound seems this many nats too high, two orders are tried for it.
    loose_gap: 2.0,
    /// Up to this work, a bound with weak tables detached is compared with one without. Detaching wins by
    /// far where most states have little mass, and loses by far where zeros matter.
    comparison_work: 1.5e8,
    /// Detaching is given up once it is this many nats behind. It wins a tie within `detached_bonus`.
    detached_defeat: 10.0,
    detached_bonus: 0.05,
    /// Detached tables may lose the whole gap (counted up to `detached_gap` nats) if that makes the rest
    /// exact. Else they may lose `detached_loss` of it, if the cliques then shrink `detached_gain` times.
    detached_gap: 100.0,
    detached_loss: 0.1,
    detached_gain: 100.0,
    /// The share of a build's work for an order that serves only that build.
    own_order: 0.2,

    /// Sampling gets what mini-buckets have left of `bounding`, and at least `sampling`.
    bounding: 0.85,
    sampling: 0.3,
    /// It goes on past its grant where the tolerance is nearer than this many rounds, and aims a little past.
    sampling_near: 1.5,
    sampling_margin: 1.15,
    /// A step of it is between these shares of the work so far: shorter ones cost more than they give, and
    /// longer ones overshoot. Only the deadline may cut it to `shortest_step`.
    short_step: 0.03,
    long_step: 0.5,
    shortest_step: 0.002,

    /// Sampling stops once another bound is this many nats below that of its proposal.
    sampling_reach: 8.0,

    /// The solvers below join in once a round has this work, the bound of mini-buckets seems this many nats too
    /// high, and the interval is this wide. Easier models are solved sooner without them.
    hard_round: 1.5e8,
    hard_gap: 4.0,
    hard_width: 0.5,
    /// Regions also join in once a round of this work leaves the interval so many times as wide as the tolerance.
    slow_round: 1e9,
    slow_width: 10.0,
    /// Where most tables have zeros they wait for this round, since search and counting do better there.
    hard_round_with_zeros: 5e9,
    /// The parts of the risk for samples from regions, and for each of the two kinds of unbiased runs. The rest
    /// is for samples from mini-buckets. A width hardly grows as its risk shrinks.
    regions_risk: 0.1,
    runs_risk: 0.05,
    /// Shares of a round, each followed by the share of the time left in a last turn. Regions leave time for
    /// sampling, unless the part is huge.
    regions: 0.8,
    regions_last: 0.62,
    regions_last_if_huge: 0.8,
    region_sampling: 0.3,
    resampling: 0.04,
    resampling_last: 0.05,
    semidefinite: 0.8,
    semidefinite_last: 0.85,
    tempering: 0.15,
    /// Sampling from regions takes all the time once fewer rounds' worth are left. With more, they can grow again.
    region_sampling_last: 1.6,
    /// The smallest regions are useless, so the first turn has this many passes, or at least the fewest.
    regions_first_passes: 45.0,
    regions_fewest_passes: 2.0,
    /// With more variables, regions go before mini-buckets, whose loss grows with the size of the part.
    regions_go_first: 4e4,
    /// Sampling from regions reports after this part of its turn. Roulette starts `roulette_margin` nats below
    /// the weight at which the noise that it adds would match what the gap alone leaves of the width.
    region_step: 0.25,
    roulette_margin: 1.5,
    /// The particles of a block: few share the cost of each step badly, and many outgrow the cache. The memory
    /// for particles must hold `blocks_at_once` blocks.
    least_particles: 64.0,
    most_particles: 4096.0,
    /// A step is cut into so many blocks, unless they would then have under `ample_particles`.
    region_blocks: 32.0,
    ample_particles: 512.0,
    blocks_at_once: 8.0,
    /// The most runs in a batch of sequential Monte Carlo or of annealed sampling. Their bound is then under two
    /// nats below the runs that agree. Annealing prefers long runs, of `tempering_length` times the shortest, to more of them.
    unbiased_runs: 16.0,
    tempering_runs: 8.0,
    tempering_length: 8.0,
    /// Annealed sampling rests while the regions lead and the lower end has under this share of the width.
    settled_lower: 0.2,
    /// A part is dense, and so gets the semidefinite bound, if it has at least so many tables for each variable.
    dense_tables: 8.0,
    /// The assignments that are rounded from it after each turn. Each costs a few passes over the tables.
    roundings: 24.0,

    /// The share for finding a first assignment with mass.
    satisfiability: 0.3,

    /// The shares of a round for the searches for the best assignment. Near the deadline, they are shares of
    /// this part of the time left.
    annealing: 0.3,
    neighbourhoods: 1.0,
    branch_and_bound: 0.4,
    search_deadline: 0.6,
    /// The share of a local search is multiplied by this for each turn in a row that finds nothing better.
    after_failure: 0.7,
    /// For a sum they get this part of their shares, and only where rounds of this work leave this width.
    search_for_sums: 0.15,
    stuck_round: 1e8,
    stuck_width: 8.0,
    /// A turn has up to so many runs of annealing, of at least this work for each table. Mixing a run's result
    /// with the best assignment may take this share of the run's work.
    annealing_runs: 8.0,
    annealing_sweeps: 3000.0,
    mixing: 0.2,
    /// Once each run has this work, there are more of them, up to so many.
    annealing_length: 1e8,
    most_annealing_runs: 32.0,
    /// So much memory is used whatever the budget.
    slight_bytes: 1e6,
    /// Pieces are sized so that a turn covers the network so many times, with at least so many of them.
    /// Their size changes by `piece_growth` after each, but only so many times in a batch. A batch is solved side by
    /// side. It takes `piece_batch` of a turn, and has from `pieces_at_once` to `most_pieces_at_once` pieces.
    /// Wide pieces have `wide_pieces` times as many variables.
    wide_pieces: 12.0,
    piece_covers: 6.0,
    least_pieces: 16.0,
    piece_growth: 1.07,
    piece_changes: 8.0,
    piece_batch: 0.15,
    pieces_at_once: 4.0,
    most_pieces_at_once: 16.0,
    /// Likely pieces go by loopy beliefs after so many passes, with up to so many nats of noise.
    /// They are sized for `likely_pieces` in a turn.
    likely_pieces: 60.0,
    belief_passes: 30.0,
    belief_noise: 3.0,
    /// In marginal MAP, the shares for improving the maximised states and for bounding their mass, and the
    /// most joint states of the maximised variables in one piece.
    mixed_pieces: 0.6,
    weighing_the_answer: 1.5,
    mixed_states: 500.0,

    /// The model counter gives nothing until it ends. So it gets much of a round while the tolerance is
    /// far, and little once samples are closing the bounds.
    counting_far: 2.0,
    counting_near: 0.3,
    counting_memory: 0.25,
    /// With a larger share of weighted clauses, parts seldom repeat and elimination is the faster.
    counting_soft: 0.15,
    /// This share of its work goes into its tree decomposition. It starts afresh on one so many times smaller.
    counting_order: 0.06,
    counting_order_gain: 30.0,
    /// The memory for each literal of a formula, while it is simplified or counted.
    literal_bytes: 200.0,

    /// On a model that is all clauses the counter is the likeliest to end, so it gets more of both.
    clauses_far: 6.0,
    clauses_near: 1.0,
    clauses_memory: 0.5,
    /// The work for a solution before anything else is done to such a model.
    clauses_first_try: 3e7,
    /// The most of the time, up to this work, for each stage that looks for gates and definitions, for a
    /// solution if there is none yet, and for the backbone.
    clauses_most_effort: 3e11,
    clauses_local: 0.04,
    clauses_solution: 0.03,
    clauses_global: 0.2,
    /// With more tables than this for each variable, presolve takes long and finds nothing new.
    clauses_dense: 30.0,
    /// The shares of a round for a first solution and then for dives, and of the memory and the risk for dives.
    first_solution: 6.0,
    diving: 1.2,
    diving_memory: 0.05,
    diving_risk: 0.2,
    /// Draws over a support go on while their bound is under this many nats above the best, since they
    /// propagate and other samples do not. They get the larger share of a round where the bound is within
    /// `drawing_gap` nats of the lower end, so that they may close the interval.
    drawing_handicap: 3.0,
    drawing_gap: 9.0,
    drawing_near: 2.0,
    drawing_far: 0.2,
    drawing_risk: 0.3,

    /// The share for simulating a circuit while its interval is at most so many times as wide as the best,
    /// the share otherwise, and its share of the risk. Where it works at all, no other solver comes near it.
    simulation: 8.0,
    simulation_lead: 2.0,
    simulation_behind: 0.5,
    simulation_risk: 0.5,
    /// The shares of the work and of the memory for a circuit's decision diagrams.
    diagrams: 3.0,
    diagrams_memory: 0.4,

    /// Workers get other tasks of a part once it has lasted this many seconds, which is worth a task's overhead.
    spreading_seconds: 0.3,
    /// The share of the memory for a task that this process may have to do in a worker's place.
    spreading_memory: 0.4,
    /// The shares of the risk for samples on workers and for their subtrees.
    remote_sampling_risk: 0.2,
    subtrees_risk: 0.1,
    /// Workers sample once the interval is narrower than this, in nats, and search subtrees until then.
    remote_sampling_width: 2.0,
    /// The shares of a round that they spend on a proposal and on one task of samples. They build a new proposal
    /// once the round is this many times as large.
    remote_proposal: 0.4,
    remote_sampling: 0.4,
    remote_proposal_growth: 5.0,
    /// A subtree gets this share of the time so far, or of a round.
    subtree_effort: 0.5,

    /// The paper's methods build one heuristic. It gets this work for each second, or for each sample and
    /// variable, within these limits. The lower one is higher where an i-bound says that it should be large.
    heuristic_rate: 1e8,
    heuristic_per_sample: 50.0,
    heuristic_least: 1e8,
    heuristic_least_with_ibound: 1e9,
    heuristic_most: 6e10,
    /// Its order gets this share of that, up to this work, and its lower bound this share of what it took.
    heuristic_order: 0.15,
    heuristic_order_work: 2e8,
    heuristic_lower: 0.0625,
    /// The work of one expansion of their search tree, and the most between two reports.
    expansion_work: 300.0,
    batch_work: 2e8,

    /// For one marginal of a model that takes more work than this to read, local bounds are tried first.
    local_first: 1e7,
    /// Where reading it is still slight work, they get only this share of that, since the exact answer may be near.
    local_before_reading: 0.1,
    /// They are also tried first, with this share of its work, before a junction tree that is not slight.
    local_before_tree: 0.01,
    /// Where they were enough, evidence that may be impossible is still checked if that takes this work.
    checking_work: 1e8,
    /// Without a time limit, the shares for marginals are shares of this much work.
    usual_work: 1e10,
    /// A junction tree is planned for this share of the time, and this share of it may go into its order.
    tree_share: 0.6,
    tree_order: 0.1,
    /// The work of a tree for each entry of its cliques. One that is `tree_hopeless` times too large gets only
    /// `tree_hopeless_work` to share out for its order.
    tree_entry_work: 15.0,
    tree_hopeless: 3e4,
    tree_hopeless_work: 3e8,
    /// A tree for each childless query must be this many times cheaper than one for all, since a better order
    /// often saves the one most of its cost.
    tree_split_gain: 4.0,
    /// The share of the time for estimates from loopy beliefs.
    beliefs: 0.03,
    /// The shares of a round for local bounds, and for weighing the states of the queries.
    local: 0.5,
    weighing: 0.45,
    /// Local bounds get the least attention once an attempt took less than this share off the width.
    local_gain: 0.01,
    /// The shares for estimates from annealed chains: at first, while they lead, while they lead and no samples could
    /// narrow the bounds, and while they are behind.
    chains_first: 0.15,
    chains: 0.3,
    chains_alone: 1.5,
    chains_behind: 0.03,
    /// They lead unless their ln Z is `chains_bonus` nats below that of the samples. Once those are worth `many_samples`
    /// independent ones, it must be `chains_handicap` above. An interval under `chains_width` is left to the samples.
    chains_bonus: 2.0,
    many_samples: 50.0,
    chains_handicap: 0.5,
    chains_width: 0.2,
    /// Chains get longer while a smaller share of a turn's runs is effective. Otherwise they get more.
    chains_agreement: 0.4,
    /// Up to this many states get bounds on their own ln Z. More share their samples.
    most_ratios: 16.0,
}
