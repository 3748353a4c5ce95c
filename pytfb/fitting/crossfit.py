"""Plan every fold of every split on R's random stream, then fit and balance them, in parallel if asked."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from ..errors import Note, SplitError, collecting, note
from ..models.base import ArmFit, FoldData, Model, Size
from ..runtime import memory
from ..runtime.arrays import Array
from ..runtime.parallel import run_all, worker_count
from ..runtime.progress import Progress
from ..runtime.rrandom import RStream
from . import cautions
from .analysis import Fold, Setup, Split
from .balancing import Rows, balance_fold, truncated, with_errors
from .folds import check_counts, draw_labels
from .overlap import check_overlap
from .prepare import Job


class Task(NamedTuple):
    """One fold, with the stream as it stands when R reaches each arm's model there."""

    sample: int
    fold: int
    labels: Array
    streams: dict[int, RStream]


@dataclass(frozen=True)
class _Worker:
    setup: Setup
    models: dict[int, Model]
    n_jobs: int | None

    def __call__(self, task: Task) -> tuple[Fold, list[Note]]:
        try:
            with collecting() as notes:
                return self._fit_and_balance(task), notes
        except Exception as error:
            if self.setup.settings.folds == 1:
                raise
            raise SplitError(
                f"Split {task.sample + 1} of {self.setup.settings.samples} failed in fold {task.fold + 1}: "
                f"{type(error).__name__}: {error}"
            ) from error

    def _fit_and_balance(self, task: Task) -> Fold:
        settings, fitted, kept = self.setup.settings, {}, {}
        shared: dict[Any, Any] = {}
        for arm, model in self.models.items():
            data = self.setup.fold_data(task.labels, task.fold, arm, shared)
            fitted[arm] = truncated(model.fit(data, task.streams[arm].copy(), self.n_jobs), data, settings.ev_n)
            cautions.check_fit(data, fitted[arm].fit, settings.estimand)
            if settings.robust:
                kept[arm] = data
            del data
        rows = Rows.of(self.setup.study, task.labels == task.fold)
        return with_errors(balance_fold(fitted, rows, settings), kept, rows, settings)


def crossfit(job: Job, stream: RStream, n_jobs: int | None, progress: Progress) -> tuple[Setup, list[Split]]:
    """The setup as it was fitted, with any columns that models added, and every split."""
    settings = job.setup.settings
    count, workers = settings.samples * settings.folds, worker_count(n_jobs)
    # With fewer folds than workers, the bootstrap refits inside each fold keep more of them busy.
    inside = count == 1 or workers == 1 or (count < workers and any(model.bootstraps for model in job.models.values()))
    _require_memory(job, 1 if inside else min(workers, count))
    setup, tasks = _start(job, stream, n_jobs)
    cautions.check_groups(setup.study)
    check_overlap(setup.study, settings.estimand)
    worker = _Worker(setup, job.models, n_jobs if inside else 1)
    calls = [partial(worker, task) for task in tasks]
    # A lone fold is never spread, so its BLAS can use every core whatever n_jobs is.
    outcomes = (call() for call in calls) if count == 1 else run_all(calls, 1 if inside else n_jobs)
    splits: list[Split] = []
    with progress.counting(count) as advance:
        for task, (fold, notes) in zip(tasks, outcomes, strict=True):
            if task.fold == 0:
                splits.append(Split(task.labels, []))
            splits[-1].folds.append(fold)
            for entry in notes:
                note(*entry)
            solver, status, gap = fold.certificate
            advance(f"split {task.sample + 1}, fold {task.fold + 1}: {solver} {status}, gap {gap:.1e}")
    return setup, splits


def crossfit_models(job: Job, planned: Job, stream: RStream) -> Iterator[tuple[FoldData, ArmFit]]:
    """Each fold's models of one split, with no weights. Each starts in the stream where ``planned``'s would."""
    _require_memory(job, 1)
    setup, tasks = _start(planned, stream, None)
    for task in tasks:
        for arm, model in job.models.items():
            data = setup.fold_data(task.labels, task.fold, arm)
            fit = model.fit(data, task.streams[arm], None).fit
            cautions.check_predictions(data, fit)
            yield data, fit


def _start(job: Job, stream: RStream, n_jobs: int | None) -> tuple[Setup, list[Task]]:
    """Plan and check the folds, then let models add their own columns, off the stream that R follows."""
    side_seed, setup = stream.copy().child_seed(), job.setup
    tasks = _plan(job, stream)
    arms, extended = {}, {}
    for arm, own in setup.arms.items():
        if (key := (own.fit, id(own.design))) not in extended:
            extended[key] = job.models[arm].extend(own.design, setup.study.d, side_seed, n_jobs)
        arms[arm] = own._replace(design=extended[key])
    return replace(setup, arms=arms), tasks


def _plan(job: Job, stream: RStream) -> list[Task]:
    setup, tasks = job.setup, []
    for sample in range(setup.settings.samples):
        labels = draw_labels(setup.study, setup.settings, stream) if job.labels is None else job.labels
        check_counts(labels, setup.study.d, setup.settings.folds, sample)
        for fold in range(setup.settings.folds):
            tasks.append(Task(sample, fold, labels, {}))
            for arm, model in job.models.items():
                data = setup.fold_data(labels, fold, arm)
                model.check_fold(data)
                tasks[-1].streams[arm] = stream.copy()
                model.skip(stream, data.train_sampling)
    return tasks


def _require_memory(job: Job, at_once: int) -> None:
    study, settings = job.setup.study, job.setup.settings
    rows, folds, cells = len(study.d), settings.folds, {}
    for arm, model in job.models.items():
        own = job.setup.arms[arm]
        train = (rows if own.reg_d else int((study.d == arm).sum())) * max(folds - 1, 1) // folds
        peak, kept = model.cells(Size(train, rows // folds, len(own.design.names)))
        cells[arm] = at_once * peak + settings.samples * (folds * kept + 3 * rows)
    largest = job.models[max(cells, key=cells.__getitem__)]
    memory.require(8 * sum(cells.values()), f"This {largest.name} analysis of {rows:,} rows", largest.memory_remedy)
