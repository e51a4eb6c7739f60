"""What a solver is, what it yields, and what comes of running it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar, Self

from cs_imaging import _display
from cs_imaging._arrays import Array
from cs_imaging._text import options_text
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.problem import Problem
from cs_imaging.remarks import warn
from cs_imaging.solvers.options import checked, option
from cs_imaging.solvers.thresholds import Thresholds

if TYPE_CHECKING:
    from cs_imaging.coils import Calibration


class Status(StrEnum):
    """Why a solver stopped."""

    CONVERGED = "converged"
    """Its stopping rule was met."""
    COMPLETED = "completed"
    """It ran a schedule of fixed length to its end."""
    STOPPED = "stopped"
    """The callback asked it to."""
    STALLED = "stalled"
    """It could make no more progress, short of its stopping rule."""
    ITERATION_LIMIT = "iteration-limit"
    """It reached `max_iter`."""
    DIVERGED = "diverged"
    """Its iterates grew without bound. The result is the last finite one."""


@dataclass(frozen=True, eq=False)
class Step:
    """One iteration.

    Attributes:
        x: The iterate. The solver does not change it afterwards.
        change: What is compared with `tol`, as a rule the relative change. None while it is too early to stop.
        objective: The value being minimised, if there is one and it is at hand.
        status: Set to stop by the solver's own rule.
        details: More figures for the history, such as a duality gap.
        noise: Set by a solver that has estimated the standard deviation of one measurement itself.
        solver: Set by a solver that hands over to others: the one at work. Its `tol` applies, and the result names it.
    """

    x: Array
    change: float | None = None
    objective: float | None = None
    status: Status | None = None
    details: dict[str, Any] = field(default_factory=dict)
    solver: Solver | None = None
    noise: float | None = None


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """A method and its options. A subclass is a frozen dataclass whose fields are declared with `option`.

    Attributes:
        name: What `solve` and `--method` call it.
        tunable: The option that sets how sparse the result is, which `compare` may search over.
        weights: Its other options whose values hold in one transform only.
        on_images: The unknown is an image and the solver brings its own prior; otherwise it is sparse itself.
        transform_name: The transform that it brings, if that has a name.
        predicts: Its result says something of what was not measured, as zero filling does not.
        fills_kspace: It completes each coil's k-space with `fill(kspace, mask, calibration)`, and takes no `Problem`.
        gives_second_opinion: Other results are checked against its first stage, so its own is only if it is very rough.
        takes_bounds: It honours `Problem.bounds`.
        takes_any_loss: It works with losses other than least squares.
        takes_overlap: It works with overlapping groups, or ignores the groups.
        takes_unpenalised: It charges nothing for the entries that `Groups` marks as unpenalised.
        takes_frames: It can work in a redundant tight frame, such as `patches`.
        takes_any_size: A scan may be solved on a finer grid than it was measured on.
        takes_analysis: It minimises loss + weight · Σ‖x_g‖, which can be solved for any transform of x.
        runs_on_device: It iterates on tensors if the problem has a PyTorch `device`.
    """

    name: ClassVar[str] = "custom"
    tunable: ClassVar[str | None] = None
    weights: ClassVar[tuple[str, ...]] = ()
    on_images: ClassVar[bool] = False
    transform_name: ClassVar[str | None] = None
    predicts: ClassVar[bool] = True
    fills_kspace: ClassVar[bool] = False
    gives_second_opinion: ClassVar[bool] = False
    takes_bounds: ClassVar[bool] = False
    takes_any_loss: ClassVar[bool] = False
    takes_overlap: ClassVar[bool] = False
    takes_unpenalised: ClassVar[bool] = False
    takes_frames: ClassVar[bool] = True
    takes_any_size: ClassVar[bool] = True
    takes_analysis: ClassVar[bool] = False
    runs_on_device: ClassVar[bool] = False

    max_iter: int = option(1000, "Stop after this many iterations.", minimum=1)
    tol: float = option(1e-5, "Stop when the relative change falls to this.", minimum=0)

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        solver = super().__new__(cls)
        vars(solver)["_given"] = frozenset(options)
        return solver

    def __post_init__(self) -> None:
        for spec in fields(self):
            object.__setattr__(self, spec.name, checked(spec, getattr(self, spec.name)))

    @abstractmethod
    def steps(self, problem: Problem) -> Iterator[Step]:
        """Yield one `Step` for each iteration. `solve` decides when to stop, and calls this on the resolved solver."""

    def resolve(self, problem: Problem) -> Solver:
        """The solver that will run: this one, with every option left open filled in from the problem."""
        return self

    def options_for(self, thresholds: Thresholds) -> dict[str, Any]:
        """Its options for a noise level in a tight frame. The user's own win, and `resolve` derives those left out."""
        return {}

    def in_frame(self, fitted: bool) -> Solver:
        """What it becomes in a redundant transform, which may be `fitted` to the image. As a rule, itself."""
        return self

    def for_images(self) -> Solver:
        """What it becomes for an image that is given no transform. As a rule, itself."""
        return self

    def trials(self) -> list[Solver]:
        """Variants of it among which held-out samples should choose. As a rule, none."""
        return []

    def fill(self, kspace: Array, mask: Array, calibration: Calibration) -> tuple[Array, Solver]:
        """If it `fills_kspace`: (contrast, coil, *grid) with its gaps filled, and the solver with the options used."""
        raise InputError(f"{self.name} does not fill k-space coil by coil. Use grappa.")

    @property
    def tries_exact_recovery(self) -> bool:
        """Whether it also tries if a small picture is exactly sparse in a basis."""
        return False

    @property
    def has_weight(self) -> bool:
        """Whether the caller set an option that says how sparse the result is."""
        return any(self.given.get(name) is not None for name in (self.tunable or "", *self.weights))

    @property
    def bare(self) -> Solver:
        """The method without the transform that it was put in."""
        return self

    def with_options(self, **options: Any) -> Self:
        """A copy with these options changed."""
        options = {name.replace("-", "_"): value for name, value in options.items()}
        for name in options:
            if name not in self.options:
                raise unknown_name(f"option of {self.name}", name, self.options)
        if not options:
            return self
        changed = replace(self, **options)
        vars(changed)["_given"] = frozenset({*self.given, *options})
        return changed

    @property
    def given(self) -> dict[str, Any]:
        """The options that the caller set, even to their defaults."""
        return {name: value for name, value in self.options.items() if name in vars(self)["_given"]}

    @property
    def options(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self)}

    def check(self, problem: Problem) -> None:
        """Raise `InputError` if the problem asks for something that this method would ignore."""
        if self.on_images and (problem.has_groups or problem.sparsity is not None):
            warn(f"{self.name} does not use the problem's groups or sparsity. Leave them out, or use group-l0.")
        if problem.bounds is not None and not self.takes_bounds:
            raise InputError(f"{self.name} cannot honour bounds. Leave them out, or use dc-extrapolation.")
        if not problem.is_least_squares and not self.takes_any_loss:
            raise InputError(f"{self.name} fits by least squares only. For other losses use dc-line-search.")
        if problem.groups.overlapping and not self.takes_overlap:
            raise InputError(f"{self.name} needs groups that do not overlap. Use labels, or dc-line-search.")
        if problem.groups.unpenalised and not self.takes_unpenalised:
            raise InputError(f"{self.name} cannot leave entries unpenalised. Put them in groups, or use group-lasso.")


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `solve`.

    Attributes:
        x: The solution, in the shape of the operator's input.
        status: Why the solver stopped.
        n_iter: The number of iterations.
        seconds: The time taken, choosing the options included.
        history: For each iteration, its `seconds`, its `change`, and the `objective` and details that it has.
        solver: The solver that ran, with every option that it used.
        warnings: Why the result may be wrong, and what to do. Empty if nothing was noticed.
        notes: What was assumed.
        intercept: If the problem asks for it, the constant that is added to Ax, for each measurement vector.
        relative_residual: ‖Ax − y‖ / ‖y‖ for the x returned. None for other losses than least squares.
        estimated_noise: The standard deviation of one measurement, if the method estimated it.
    """

    x: Array = field(repr=False)
    status: Status
    n_iter: int
    seconds: float
    history: list[dict[str, Any]] = field(repr=False)
    solver: Solver
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list, repr=False)
    intercept: Any = field(default=None, repr=False)
    relative_residual: float | None = field(default=None, repr=False)
    estimated_noise: float | None = field(default=None, repr=False)

    def _repr_html_(self) -> str:
        facts = {"method": self.solver.name, "status": self.status, "iterations": self.n_iter, "seconds": self.seconds}
        facts["options"] = options_text(self.solver.options)
        return _display.plane_html(_display.plane_of(self.x), picture=False) + _display.facts_html(facts)
