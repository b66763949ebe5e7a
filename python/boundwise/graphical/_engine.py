"""`Engine`: many questions on one model."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from boundwise import _options
from boundwise._native.engine import NativePlans
from boundwise.errors import ModelError
from boundwise.gates import Gate
from boundwise.graphical import _batch, _cases, _joint, _marginal, _partition, _sample
from boundwise.graphical._arrays import as_flag, as_list
from boundwise.graphical._batch_result import Batch
from boundwise.graphical._evidence import Evidence, resolve
from boundwise.graphical._joint_result import FactorMarginals, Joint
from boundwise.graphical._marginal_result import Marginal, Marginals
from boundwise.graphical._model import Model
from boundwise.graphical._most_probable import MostProbable, most_probable
from boundwise.graphical._partition_result import LogPartition
from boundwise.graphical._question import check_model, shared_options
from boundwise.graphical._resuming import FIXED_OPTIONS, Run, Runs

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Engine:
    """Answers many questions on one model, and keeps its plans for solving the model between them.

    Its methods take the arguments of the functions of the same names, without `model`. It can be used from
    several threads at once. A pickled engine holds only the model and the options, and makes its plans again
    when they are needed.

    Args:
        model: From `bw.load` or `bw.Model`.
        memory: Bytes, or a size such as "500MB", for what is kept and for one call together.
        threads: By default `RAYON_NUM_THREADS` or `OMP_NUM_THREADS` if set, and otherwise one for each core.
    """

    def __init__(self, model: Model, *, memory: int | str = "1GB", threads: int | None = None) -> None:
        check_model(model)
        self._model, self._memory, self._threads = model, memory, _options.threads(threads)
        allowed = _options.memory_bytes(memory)
        self._plans, self._runs = NativePlans(model._native, allowed), Runs(allowed)

    @property
    def model(self) -> Model:
        """The model that the engine was made for."""
        return self._model

    def __repr__(self) -> str:
        return f"<Engine for {repr(self._model).strip('<>')}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self._model, "memory": self._memory, "threads": self._threads}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Engine.__init__(self, **state)

    def replace(self, tables: Mapping[int, ArrayLike | Gate]) -> "Engine":
        """A new engine for `model.replace(tables)`, which reuses the elimination orders of this one."""
        engine = Engine(self._model.replace(tables), memory=self._memory, threads=self._threads)
        engine._plans = self._plans.moved_to(engine._model._native)
        return engine

    def _options_of(self, function: Callable[..., object], given: dict[str, Any]) -> dict[str, Any]:
        """The options for a call: those given, then the engine's, then the defaults of the function."""
        defaults = function.__kwdefaults__ or {}
        if unknown := given.keys() - defaults.keys():
            raise TypeError(
                f"Engine.{function.__name__}() got an unexpected keyword argument {min(unknown)!r}"
            )
        return defaults | {"memory": self._memory, "threads": self._threads} | given

    def _begin(self, function: Callable[..., object], given: dict[str, Any]) -> dict[str, Any]:
        self._runs.make_room()
        return self._options_of(function, given)

    def log_partition(
        self, evidence: Evidence | None = None, *, resume: bool = False, **options: Any
    ) -> LogPartition:
        """Bounds ln Z, with the options of `bw.log_partition`.

        With `resume`, it goes on from the last call with the same evidence, or starts afresh if there was
        none. `time` and `samples` are then added to that run's, and the result counts all of them. The
        interval holds across the pauses. The run keeps its `method`, `confidence`, `seed` and `memory`.
        """
        all_options = self._options_of(_partition.log_partition, options)
        resume, executor = as_flag("resume", resume), all_options.pop("executor")
        if executor is not None:
            if resume:
                raise ModelError("a run on an executor cannot be resumed")
            self._runs.make_room()
            return _partition.log_partition(self._model, evidence, executor=executor, **all_options)
        checked, findings = _partition.checked(**all_options), resolve(self._model, evidence)
        key = Runs.key(findings)
        run = self._runs.take(key)
        try:
            if run is not None and resume:
                checked |= {name: run.options[name] for name in FIXED_OPTIONS if options.get(name) is None}
                run.check(checked)
            else:
                run = Run(checked)
            self._runs.make_room()
            return run.advance(self._plans, findings, checked, all_options["callback"])
        finally:
            if run is not None:
                self._runs.keep(key, run)

    def marginal(self, variable: int | str, evidence: Evidence | None = None, **options: Any) -> Marginal:
        """Bounds P(variable | evidence), with the options of `bw.marginal`."""
        options = self._begin(_marginal.marginal, options)
        executor = options.pop("executor")
        checked, callback = _marginal.checked(**options), options["callback"]
        return _marginal.solve_one(self._model, variable, evidence, checked, callback, self._plans, executor)

    def marginals(self, evidence: Evidence | None = None, **options: Any) -> Marginals:
        """Bounds many marginals at once, with the options of `bw.marginals`."""
        options = self._begin(_marginal.marginals, options)
        variables, executor = options.pop("variables"), options.pop("executor")
        checked, callback = _marginal.checked(**options), options["callback"]
        return _marginal.solve_many(
            self._model, variables, evidence, checked, callback, self._plans, executor
        )

    def joint(
        self, variables: Iterable[int | str], evidence: Evidence | None = None, **options: Any
    ) -> Joint:
        """Bounds P(variables | evidence), with the options of `bw.joint`."""
        options = self._begin(_joint.joint, options)
        checked, callback = _joint.checked(**options), options["callback"]
        return _joint.solve_joint(self._model, variables, evidence, checked, callback, self._plans)

    def factor_marginals(self, evidence: Evidence | None = None, **options: Any) -> FactorMarginals:
        """Bounds the marginal of each factor, and ln Z, with the options of `bw.factor_marginals`."""
        options = self._begin(_joint.factor_marginals, options)
        checked, callback = _joint.checked(**options), options["callback"]
        return _joint.solve_factors(self._model, evidence, checked, callback, self._plans)

    def most_probable(self, evidence: Evidence | None = None, **options: Any) -> MostProbable:
        """Finds the most probable assignment, with the options of `bw.most_probable`."""
        return most_probable(self._model, evidence, **self._begin(most_probable, options))

    def sample(self, count: int, evidence: Evidence | None = None, **options: Any) -> _sample.Samples:
        """Draws from the posterior, with the options of `bw.sample`."""
        checked = _sample.checked(**self._begin(_sample.sample, options))
        return _sample.solve(self._model, count, evidence, checked, self._plans)

    def batch(
        self,
        cases: Any,
        variables: Iterable[int | str] | None = None,
        *,
        time: float | None = None,
        tolerance: float = 1e-3,
        confidence: float = 0.95,
        seed: int | None = None,
        executor: "Executor | None" = None,
    ) -> Batch:
        """Bounds the marginals of some variables, and ln Z, under each of many cases of evidence.

        They are exact wherever that is affordable. An impossible case does not end the batch. Ctrl-C does,
        and the result then has the cases that were done.

        Args:
            cases: A pandas DataFrame with a column for each variable that is ever observed, or a list of
                dicts. A cell holds any kind of evidence. NaN, None and an empty cell mean not observed.
            variables: All by default, the observed ones included.
            time: Seconds for the whole batch, shared out among the cases, or None for no limit.
            tolerance: A case that is not exact ends once no state's interval is wider than this.
            confidence: The probability that the bounds of one variable in one case hold.
            seed: The same seed gives the same bounds on any number of threads or workers, unless there is
                a time limit.
            executor: Workers in other processes or on other machines, which take some of the cases.

        Raises:
            EvidenceError: A column or a cell does not fit the model. It names the row and the column.
        """
        model = self._model
        options = shared_options(time, self._memory, tolerance, confidence, seed, self._threads, None)
        queries = list(range(model._native.variable_count()))
        if variables is not None:
            queries = list(dict.fromkeys(map(model._variable, as_list("variables", variables))))
        table = cases if isinstance(cases, _cases.Cases) else _cases.from_python(model, cases)
        self._runs.make_room()
        return _batch.run(model, self._plans, table, queries, options, executor)
