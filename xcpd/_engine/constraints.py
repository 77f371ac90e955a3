"""What fixes the number of breakpoints: a penalty, a count or a budget."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

from xcpd._core import arguments
from xcpd._core.method import as_method
from xcpd._engine.options import Options
from xcpd._solvers.problem import Partition, Problem
from xcpd.penalties import BIC, Penalty
from xcpd.searches import Search


class Constraint(ABC):
    argument: ClassVar[str]
    """The name of the argument that gives it."""
    value: float | Penalty

    @classmethod
    @abstractmethod
    def of(cls, given: object) -> Self:
        """From the value of that argument, which is checked."""

    @abstractmethod
    def solve(self, problem: Problem, search: Search) -> Partition: ...

    @property
    def is_named(self) -> bool:
        """Whether it is a named penalty, which judges the evidence in the series for itself."""
        return isinstance(self.value, Penalty)

    def relaxed(self, problem: Problem) -> "Constraint":
        """A similar constraint that this problem can surely meet, for a first guess."""
        return self


@dataclass(frozen=True)
class Penalised(Constraint):
    argument = "penalty"
    value: float | Penalty

    @classmethod
    def of(cls, given: object) -> Self:
        if isinstance(given, str | type | Penalty):
            return cls(as_method(cls.argument, given, Penalty))
        return cls(arguments.number(cls.argument, given, 0))

    def solve(self, problem: Problem, search: Search) -> Partition:
        if isinstance(self.value, Penalty):
            return self.value.solve(problem, search)
        return search.with_given_penalty(problem, self.value).priced(self.value)


@dataclass(frozen=True)
class Count(Constraint):
    argument = "n_breakpoints"
    value: int

    @classmethod
    def of(cls, given: object) -> Self:
        return cls(arguments.integer(cls.argument, given, 0))

    def solve(self, problem: Problem, search: Search) -> Partition:
        problem.require_room(self.value)
        return search.with_count(problem, self.value)

    def relaxed(self, problem: Problem) -> Constraint:
        return Count(min(self.value, problem.most_breakpoints + len(problem.forced)))


@dataclass(frozen=True)
class Budget(Constraint):
    argument = "budget"
    value: float

    @classmethod
    def of(cls, given: object) -> Self:
        return cls(arguments.number(cls.argument, given))

    def solve(self, problem: Problem, search: Search) -> Partition:
        return search.with_budget(problem, self.value)

    def relaxed(self, problem: Problem) -> Constraint:
        return Penalised(BIC())


def given_constraint(options: Options) -> tuple[type[Constraint], object]:
    """Which constraint a call asks for, and its value, which may still differ between series."""
    kinds: list[type[Constraint]] = [Penalised, Count, Budget]
    given = [kind for kind in kinds if getattr(options, kind.argument) is not None]
    if len(given) > 1:
        raise ValueError(
            "give at most one of penalty, n_breakpoints and budget, not "
            + " and ".join(kind.argument for kind in given)
        )
    return (given[0], getattr(options, given[0].argument)) if given else (Penalised, "auto")
